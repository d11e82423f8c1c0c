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

struct catalog {
	pthread_mutex_t lock;
	struct map by_identity;
	struct map by_request; /* the latest description of each Parse */
};

struct description {
	struct span types; /* as in a Parse message */
	uint64_t columns;  /* hashes the result's names and types; 0 when there is no result */
};

struct statement {
	atomic_uint refs;
	bool from_sql;  /* the text is a whole PREPARE, and the facts are those of its body */
	bool text_lost; /* it was too large to keep */
	struct sql_dialect dialect;
	struct span sql;
	/* Until it is described, `types` is what the client declared and `columns` is 0. */
	struct description description;
	struct sql_statement facts;

	struct catalog *catalog; /* NULL while private */
	struct map_node identity, request;
	uint64_t latest_context; /* under the catalog's lock, like the two nodes */

	size_t capacity, request_len;
	char bytes[];
};

void catalog_init(struct catalog *catalog);
void catalog_destroy(struct catalog *catalog);

struct statement *statement_new(struct span sql, struct span types, struct sql_dialect dialect);
/* `sql` is one PREPARE. */
struct statement *statement_new_from_sql(struct span sql, struct sql_dialect dialect);
/* Stands for a statement of which nothing is known. */
struct statement *statement_new_lost(void);

struct statement *statement_retain(struct statement *statement);
void statement_release(struct statement *statement);
/* Frees the memory that the calling thread keeps for its next statement. */
void statement_spare_free(void);

/* The shared copy of a private statement that was described under settings `context`. */
struct statement *catalog_share(struct catalog *catalog, const struct statement *statement,
                                struct description description, uint64_t context);
/* What a private statement was last described as under `context`, or NULL. */
struct statement *catalog_recall(struct catalog *catalog, const struct statement *statement,
                                 uint64_t context);

static inline bool statement_is_described(const struct statement *statement)
{
	return statement->catalog != NULL;
}
