/* Tracks the server that a backend is connected to, and whether its pool should still use it. */
#pragma once

#include "backend/dial.h"

struct host_fitness {
	char *host; /* the name as the database entry spells it */
	char *key;  /* the server's key in host_states.h */
	enum host_state role;
	bool is_second_best;    /* prefer-standby has settled for a primary */
	unsigned hosts_version; /* host_states_version() at the last review */
	/* The backend's reported parameters when they were first examined, and most recently. */
	struct settings *first_report, *last_report;
};

void host_fitness_init(struct host_fitness *fitness, const struct dialed *dialed);
void host_fitness_release(struct host_fitness *fitness);

/* The next two functions return the reason to retire the backend, or NULL to keep it. */

/*
 * Examines the parameters that the server has reported since the last call. Cheap if none changed.
 */
const char *host_fitness_check_report(struct host_fitness *fitness, const struct member *member);
/* Examines what DNS and the role checks have learnt. Call it at each tick. */
const char *host_fitness_review(struct host_fitness *fitness, const struct member *member,
                                const struct address *address);

/*
 * Whether the server's role can change during the connection. The server reports such a change only
 * in reply to a query.
 */
bool host_fitness_can_change(const struct host_fitness *fitness, const struct member *member);
