/*
 * A client's prepared statements by name: one namespace for Parse and for PREPARE, in which the
 * empty name is the unnamed statement.
 *
 * A change is made when its message is sent, so that the messages behind it see it, and is
 * recorded in an undo log. The log takes back the changes of messages that failed or were skipped,
 * and those of a whole transaction before a replay.
 */
#pragma once

#include "base/clock.h"
#include "session/statement.h"

/* One name that a client has given to a statement. */
struct binding {
	struct map_node node;
	struct statement *statement;
	uint64_t serial;             /* identifies the binding on a backend; 0 until needed */
	uint64_t unprepared_in;      /* the request in which preparing it by name last failed */
	usec_t oldest_plan;          /* a copy that was prepared earlier may mean something else */
	struct span described_types; /* owned; the unnamed statement's types, as described */
	bool needs_types;            /* running its PREPARE again has given other parameter types */
	bool stale;                  /* preparing it again has just given other columns */
	char name[];
};

struct names {
	struct map named;
	struct binding *unnamed;
	size_t bytes;           /* of the named statements */
	uint64_t alias_backend; /* prepared/: the last backend to have one under its own name */
};

/* An undo log, which owns the bindings that its changes displaced. Zeroed, it is empty. */
struct undo {
	struct buf changes;
	size_t floor; /* the server has confirmed the changes up to here */
	size_t displaced_bytes;
};

/* Cuts a name to the length that the server compares. */
static inline struct span name_clip(struct span name)
{
	return span_head(name, SQL_NAME_SIZE - 1);
}

/* Makes a binding, which takes over the reference to `statement`. That may be NULL. */
struct binding *binding_new(struct span name, struct statement *statement);
void binding_free(struct binding *binding);

struct binding *names_find(const struct names *names, struct span name);
/*
 * Adds `binding` in place of any with the same name, and takes it over. With a NULL `undo`, here
 * and below, the change is final.
 */
void names_put(struct names *names, struct undo *undo, struct binding *binding);
void names_remove(struct names *names, struct undo *undo, struct span name);
/* Removes every named statement. Like DEALLOCATE ALL, it leaves the unnamed one. */
void names_remove_all(struct names *names, struct undo *undo);
void names_free(struct names *names);

/* Returns the present end of the log, for undo_unconfirmed(). */
size_t undo_mark(const struct undo *undo);
/* Records that the server has confirmed every change so far. */
void undo_confirm(struct undo *undo);
/* Takes back the changes since `mark`, except confirmed ones. */
void undo_unconfirmed(struct undo *undo, struct names *names, size_t mark);
/* Takes back every change. With a `redo` log, undoing that one makes the changes again. */
void undo_all(struct undo *undo, struct names *names, struct undo *redo);
/* Lets the changes stand, and empties the log. */
void undo_forget(struct undo *undo);
