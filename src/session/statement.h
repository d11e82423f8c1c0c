/*
 * The text of a prepared statement, with its facts. Immutable and reference-counted.
 *
 * A statement starts out private. Once the server has described it, it is traded for the pool's
 * one copy with that text and that description, so two clients hold the same pointer exactly when
 * they can share one statement on a backend.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/map.h"
#include "sql/facts.h"

/* The described statements that the clients of one pool share. */
struct statement_table {
	pthread_mutex_t lock;
	struct map by_identity;
	struct map by_request; /* one of the descriptions of each Parse */
};

struct description {
	struct span types; /* as in a Parse message */
	uint64_t columns;  /* hashes the result's names and types; 0 when there is no result */
};

struct statement {
	atomic_uint refs;
	bool from_sql;  /* the text is a whole PREPARE, and the facts are those of its body */
	bool text_lost; /* the text was too large to keep */
	struct sql_dialect dialect;
	struct span sql;
	/*
	 * Until the server describes the statement, `types` is what the client declared and
	 * `columns` is 0.
	 */
	struct description description;
	struct sql_statement facts;
	/*
	 * The serial of a hazard map in the upper half, and the flags that this map adds in the
	 * lower. Owned by state/hazards.
	 */
	_Atomic uint64_t hazards;

	struct statement_table *table; /* NULL while private */
	struct map_node identity, request;

	size_t capacity, request_len;
	char bytes[];
};

void statement_table_init(struct statement_table *table);
void statement_table_destroy(struct statement_table *table);

struct statement *statement_new(struct span sql, struct span types, struct sql_dialect dialect);
/* Makes a statement from the text of one PREPARE. */
struct statement *statement_new_from_sql(struct span sql, struct sql_dialect dialect);
/* Makes a placeholder for a statement whose text was too large to keep. */
struct statement *statement_new_lost(void);

struct statement *statement_retain(struct statement *statement);
void statement_release(struct statement *statement);
/* Frees the memory that the calling thread keeps for its next statement. */
void statement_spare_free(void);

/* Returns a new reference to the pool's copy of a private statement that has been described. */
struct statement *statement_table_share(struct statement_table *table,
                                        const struct statement *statement,
                                        struct description description);
/* Whether a server has accepted the same Parse, from a client that still has the statement. */
bool statement_table_has_request(struct statement_table *table, const struct statement *statement);

static inline bool statement_is_described(const struct statement *statement)
{
	return statement->table != NULL;
}
