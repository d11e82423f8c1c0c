/*
 * One transaction's requests and replies, exactly as the client sent and saw them. It holds users'
 * data, so no part of it is ever logged. Zeroed, it is empty.
 *
 * Replies are first held, and then delivered. A replay starts with none held, and must give the
 * delivered ones again before anything more can be.
 */
#pragma once

#include "wire/writer.h"

struct journal {
	bool is_kept; /* false for a transaction that will not be run again */

	struct buf requests;
	size_t sent; /* of the requests, in this run */

	struct buf replies;
	size_t delivered; /* of the replies; the rest are held */
	size_t verified;  /* of the delivered ones, in this run */
	struct buf fresh; /* this run's replies that are still to be compared */
};

/* Empties it, and keeps only a little of its memory. */
void journal_clear(struct journal *journal);
void journal_free(struct journal *journal);

void journal_add_requests(struct journal *journal, struct span bytes);
void journal_deliver(struct journal *journal, struct buf *out);
/* Records a ReadyForQuery that has been written to the client directly. Nothing is held. */
void journal_add_ready(struct journal *journal, enum txn_status status);

/* Drops what is held, and goes back to the start. */
void journal_rewind(struct journal *journal);
/* Compares `fresh` with what was delivered, and holds whatever goes past that. False if it differs.
 */
bool journal_verify(struct journal *journal);

static inline bool journal_is_verified(const struct journal *journal)
{
	return journal->verified == journal->delivered;
}

/* For requests that have been sent again. */
static inline void journal_count_sent(struct journal *journal, size_t len)
{
	journal->sent += len;
}

/* Where the next replies go. */
static inline struct buf *journal_inlet(struct journal *journal)
{
	return journal_is_verified(journal) ? &journal->replies : &journal->fresh;
}

static inline struct span journal_unsent(const struct journal *journal)
{
	return span_after(buf_span(&journal->requests), journal->sent);
}

static inline struct span journal_held(const struct journal *journal)
{
	return span_after(buf_span(&journal->replies), journal->delivered);
}

static inline struct span journal_seen(const struct journal *journal)
{
	return span_head(buf_span(&journal->replies), journal->delivered);
}

static inline size_t journal_size(const struct journal *journal)
{
	return buf_len(&journal->requests) + buf_len(&journal->replies);
}
