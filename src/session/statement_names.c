#include "session/statement_names.h"

#include "session/last_ddl.h"

struct change {
	struct binding *before; /* owned by the log */
	struct binding *after;
};

struct binding *binding_new(struct span name, struct statement *statement)
{
	name = name_clip(name);

	struct binding *binding = xmalloc(sizeof(*binding) + name.len + 1);
	*binding = (struct binding){ .statement = statement };
	if (name.len > 0 && statement)
		binding->oldest_plan = ddl_oldest_trusted();
	memcpy(binding->name, name.data, name.len);
	binding->name[name.len] = '\0';
	return binding;
}

void binding_free(struct binding *binding)
{
	if (!binding)
		return;
	statement_release(binding->statement);
	free((char *)binding->described_types.data);
	free(binding);
}

struct binding *names_find(const struct names *names, struct span name)
{
	if (name.len == 0)
		return names->unnamed;
	return map_get(&names->named, name_clip(name), struct binding, node);
}

static void take_out(struct names *names, struct binding *binding)
{
	if (!*binding->name) {
		names->unnamed = NULL;
		return;
	}
	map_remove(&names->named, &binding->node);
	names->bytes -= binding->statement->request_len;
}

static void put_in(struct names *names, struct binding *binding)
{
	if (!*binding->name) {
		names->unnamed = binding;
		return;
	}
	map_insert(&names->named, &binding->node, span_of(binding->name));
	names->bytes += binding->statement->request_len;
}

/* Makes a change and logs it. With no log, the change is final. */
static void apply(struct names *names, struct undo *undo, struct change change)
{
	if (change.before)
		take_out(names, change.before);
	if (change.after)
		put_in(names, change.after);
	if (!undo) {
		binding_free(change.before);
		return;
	}
	buf_append(&undo->changes, &change, sizeof(change));
	if (change.before)
		undo->displaced_bytes += change.before->statement->request_len;
}

void names_put(struct names *names, struct undo *undo, struct binding *binding)
{
	apply(names, undo, (struct change){ names_find(names, span_of(binding->name)), binding });
}

void names_remove(struct names *names, struct undo *undo, struct span name)
{
	struct binding *binding = names_find(names, name);

	if (binding)
		apply(names, undo, (struct change){ binding, NULL });
}

void names_remove_all(struct names *names, struct undo *undo)
{
	map_each(node, &names->named)
		apply(names, undo,
		      (struct change){ CONTAINER_OF(node, struct binding, node), NULL });
}

void names_free(struct names *names)
{
	names_remove_all(names, NULL);
	names_remove(names, NULL, span_of(""));
}

size_t undo_mark(const struct undo *undo)
{
	return buf_len(&undo->changes) / sizeof(struct change);
}

void undo_confirm(struct undo *undo)
{
	undo->floor = undo_mark(undo);
}

static struct change pop(struct undo *undo)
{
	struct change change;
	size_t rest = buf_len(&undo->changes) - sizeof(change);

	memcpy(&change, buf_span(&undo->changes).data + rest, sizeof(change));
	buf_truncate(&undo->changes, rest);
	return change;
}

static void undo_to(struct undo *undo, struct names *names, size_t mark, struct undo *redo)
{
	while (undo_mark(undo) > mark) {
		struct change change = pop(undo);

		apply(names, redo, (struct change){ change.after, change.before });
	}
}

void undo_unconfirmed(struct undo *undo, struct names *names, size_t mark)
{
	undo_to(undo, names, mark > undo->floor ? mark : undo->floor, NULL);
}

void undo_all(struct undo *undo, struct names *names, struct undo *redo)
{
	undo_to(undo, names, 0, redo);
	undo_forget(undo);
}

void undo_forget(struct undo *undo)
{
	while (undo_mark(undo) > 0)
		binding_free(pop(undo).before);
	buf_release(&undo->changes);
	undo->floor = undo->displaced_bytes = 0;
}
