#include "console/portals.h"

#include "wire/writer.h"

struct portal *portals_find(const struct map *portals, struct span name)
{
	return map_get(portals, name, struct portal, node);
}

static void discard(struct map *portals, struct portal *portal)
{
	map_remove(portals, &portal->node);
	invocation_free(&portal->invocation);
	buf_release(&portal->cells);
	free(portal->name);
	free(portal);
}

void portals_remove(struct map *portals, struct span name)
{
	struct portal *portal = portals_find(portals, name);

	if (portal)
		discard(portals, portal);
}

struct portal *portals_put(struct map *portals, struct span name, struct invocation invocation)
{
	struct portal *portal = xcalloc(1, sizeof(*portal));

	portals_remove(portals, name);
	portal->name = xmemdup(name.data, name.len);
	portal->invocation = invocation;
	map_insert(portals, &portal->node, span_of(portal->name));
	return portal;
}

void portals_clear(struct map *portals)
{
	map_each(node, portals)
		discard(portals, CONTAINER_OF(node, struct portal, node));
}

void portal_fetch(struct portal *portal, uint32_t limit, struct buf *out)
{
	const struct command *command = portal->invocation.command;

	for (uint32_t count = 0; buf_len(&portal->cells) && (!limit || count < limit); count++)
		write_row(out, command->columns, portal->formats, &portal->cells);
	if (!command)
		write_empty_message(out, MSG_EMPTY_QUERY);
	else if (buf_len(&portal->cells))
		write_empty_message(out, MSG_PORTAL_SUSPENDED);
	else
		write_text_message(out, MSG_COMMAND_COMPLETE,
		                   (struct span){ command->name, strcspn(command->name, " ") });
}
