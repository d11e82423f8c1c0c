/* A console client's prepared statements, or its portals. Both are a command under a name. */
#pragma once

#include "console/job.h"
#include "console/rows.h"

struct portal {
	struct map_node node;
	char *name;
	struct invocation invocation;
	formats_t formats;
	bool has_run;
	struct buf cells; /* the rows that are still to be fetched */
};

struct portal *portals_find(const struct map *portals, struct span name);
/* Takes over `invocation`, and replaces any portal of that name. */
struct portal *portals_put(struct map *portals, struct span name, struct invocation invocation);
/* Does nothing if there is no portal of that name. */
void portals_remove(struct map *portals, struct span name);
void portals_clear(struct map *portals);

static inline const char *portal_columns(const struct portal *portal)
{
	return portal->invocation.command ? portal->invocation.command->columns : NULL;
}

/* Writes at most `limit` rows, or all for 0, and the message that ends an Execute. */
void portal_fetch(struct portal *portal, uint32_t limit, struct buf *out);
