/*
 * A link's use of its database's hazard map, and what has run since the last verdict. The struct is
 * here because the link embeds it. Only state/hazards changes it, with state/hazard_renewal.
 */
#pragma once

#include "hazard/watch.h"

struct hazard_view {
	struct hazard_watch *watch; /* NULL if the system catalogs may not be read */
	struct hazard_map *map;     /* NULL until a map has been read */
	bool is_outdated;           /* the pooler has seen DDL that the map does not reflect */

	/* What has run since the last verdict. */
	struct buf statements; /* their text and arguments, to be judged again by a newer map */
	bool has_overflowed;   /* some statements did not fit in `statements` */
	uint32_t judged_by;    /* the serial of the map that judged all of them, or 0 */
	unsigned due_pins;     /* the pins to make once the map is verified */
	uint32_t flags;        /* every enum sql_flag in the statements' own text */
	bool has_run;          /* a verdict is due */
	bool runs_anything;    /* code has run that could call any routine */
	bool has_logged_in;    /* login triggers have run */
	bool only_stores;      /* every statement only stored a definition */
	bool has_new_call;     /* a routine was called that the map has not heard of */
	bool suspects_ddl;     /* a routine may have run DDL */

	/* The transaction's own DDL, which no map has until it has committed. */
	bool defines;            /* the transaction has run DDL */
	bool defines_hazard;     /* that DDL may have made a hazard */
	bool ran_after_defining; /* a later statement may have used what the DDL made */
	bool is_committing_ddl;  /* the request under way may commit the DDL */

	/* While the verdict waits for the map. */
	usec_t oldest; /* the map must have been verified at this time or later */
	usec_t waiting_since, stepped_at;
	bool is_stepping;     /* this backend is running a step of the map's renewal */
	bool step_has_failed; /* the watch has already been told that the step failed */
};
