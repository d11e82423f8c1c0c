/*
 * What is kept of a catalog row once it has been judged: a few records about the nodes of a graph,
 * in which a node takes on the hazards of every node that its edges lead to. Internal to hazard/.
 */
#pragma once

#include "hazard/map.h"

/* The low bits of a node's key. The rest comes from a name's hash or an OID. */
enum node_type {
	/* By name. A table has a node for each use, which includes the uses above it. */
	NODE_READ,
	NODE_WRITE,
	NODE_INSERT,
	NODE_CALL,
	NODE_ATTRIBUTE,
	/* By OID. */
	NODE_TABLE_READ,
	NODE_TABLE_WRITE,
	NODE_TABLE_INSERT,
	NODE_ROUTINE,
	/* The graph has one node of each of these types. */
	NODE_ALWAYS,
	NODE_DDL,
	NODE_LOGIN,
	NODE_ANY_TABLE,
	NODE_SET_CONFIG, /* every way to change a setting for the session calls this node */
};

enum {
	NODE_TYPE_BITS = 4,
	FIRST_USER_OID = 16384,
};

static inline uint64_t node_key(enum node_type type, uint64_t identity)
{
	return identity << NODE_TYPE_BITS | type;
}

static inline enum node_type node_type_of(uint64_t key)
{
	return key & ((1 << NODE_TYPE_BITS) - 1);
}

uint64_t key_of_mention(const struct sql_mention *mention);
/* For qsort() and bsearch(): of items that start with a key, and of items of `calls`. */
int compare_keys(const void *a, const void *b);
int compare_calls(const void *a, const void *b);

enum record_type {
	RECORD_EDGE,    /* to `other` */
	RECORD_SEED,    /* `other` has flags in its upper half, and traits in its lower */
	RECORD_CALL,    /* of `other`; the text lists the call's arguments */
	RECORD_ROUTINE, /* `other` hashes the name, and `marks` are routine_marks */
	RECORD_TABLE,   /* `other` hashes the table's name, and `node` is its OID */
	RECORD_CACHED_SEQUENCE,
	RECORD_GUESS, /* the text stands in the routine's source, and may name a custom setting */
};

enum routine_mark {
	ROUTINE_IMMUTABLE = 1 << 0,
	ROUTINE_TAKES_ROW = 1 << 1, /* so row.name is a call of the routine */
	ROUTINE_KEEPS_PLANS = 1 << 2,
	ROUTINE_KNOWN = 1 << 3, /* the lexer knows what a call of this name does */
};

/* In a call's text, each argument is one of these or a parameter's number, and then a string. */
enum {
	ARGUMENT_CONSTANT = 0,
	ARGUMENT_NO_NAME = 254, /* a constant that cannot be part of a setting's name */
	ARGUMENT_COMPUTED = 255,
};

struct record {
	uint64_t node, other;
	uint8_t type, marks;
	uint16_t text_len;
};

void records_add(struct buf *records, struct record record);
void records_add_edge(struct buf *records, uint64_t node, uint64_t other);
/* Adds nothing for no flags and no traits. */
void records_add_seed(struct buf *records, uint64_t node, uint32_t flags, uint32_t traits);
void records_add_call(struct buf *records, uint64_t node, uint64_t callee,
                      const struct sql_argument *arguments, unsigned count);
/* For a change of the setting `name`, which lasts only for the transaction if `is_local`. */
void records_add_setting(struct buf *records, uint64_t node, struct sql_argument name,
                         bool is_local);
void records_add_guess(struct buf *records, uint64_t node, const char *name);
/* A routine that sets pgencore.retry bars a replay, since the pooler cannot see the value. */
uint32_t flags_of_setting(const char *name);

/* Takes the next record off the front of `rest`. */
bool records_next(struct span *rest, struct record *record, struct span *text);

/* A row of one of the queries in queries.c. */
struct row {
	uint32_t id;    /* decides the row's bucket */
	uint32_t owner; /* the table or routine that the row belongs to */
	struct span kind, name, source, parameters, tree;
};

/* A field of the pooler's own in a row's `tree`: the row has an effect that a rollback leaves. */
#define TREE_OUTSIDE_EFFECT ":outsideEffect"

/* Appends the records of a row of pg_proc. */
void routine_judge(const struct row *row, struct buf *records);

/*
 * Appends the records of a stored expression or query, given as pg_node_tree text. With `is_view`,
 * a read, write or insert of the node's table is also one of each table in the tree.
 */
void expression_judge(struct span tree, uint64_t node, bool is_view, struct buf *records);

/* Makes a map from chunks of records. `denied` is retry_deny_functions. */
struct hazard_map *closure_build(const struct span *chunks, size_t count, const char *denied,
                                 bool lacks_routines);
