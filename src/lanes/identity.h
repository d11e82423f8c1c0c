/* Identifies a transaction for the lanes by its first data statement, before any of it has run. */
#pragma once

#include "session/message_queue.h"

struct identity {
	uint64_t shape;   /* hash of the statement without its values */
	uint64_t table;   /* hash of the first table that it names, or else the shape */
	uint64_t key;     /* hash of the values that choose its rows */
	uint64_t tables;  /* one bit for each table, by its hash */
	bool only_reads;  /* declared READ ONLY, or a lone SELECT outside a block */
	bool never_waits; /* NOWAIT, SKIP LOCKED */
	struct span sql;  /* points into the queue or the session */
	struct sql_dialect dialect;
};

/* Identifies the first request in the queue. Returns false if that request runs no statement. */
bool identity_find(const struct session *session, bool in_block, struct message_queue *queue,
                   struct identity *identity);

/* Returns the union of the `tables` bits of the statements in `requests`. */
uint64_t identity_all_tables(const struct session *session, struct span requests);

/* Whether the session's deferred BEGIN is at a level that has serialization failures. */
bool identity_is_strict(const struct session *session);
