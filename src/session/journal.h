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
	size_t sent; /* the bytes of `requests` that have been sent in this run */

	struct buf replies;
	size_t delivered; /* the bytes of `replies` that the client has had; the rest are held */
	size_t verified;  /* the delivered bytes that this run has given again */
	struct buf fresh; /* this run's replies that are still to be compared */
};

/* Empties the journal, and keeps only a little of its memory. */
void journal_clear(struct journal *journal);
void journal_free(struct journal *journal);

/* Records requests that have just been sent for the first time. */
void journal_add_requests(struct journal *journal, struct span bytes);
/* Appends the held replies to `out`, and counts them as delivered. */
void journal_deliver(struct journal *journal, struct buf *out);
/* Records a ReadyForQuery that was written to the client directly. No reply may be held. */
void journal_add_ready(struct journal *journal, enum txn_status status);

/* Drops the held replies, and goes back to the first request for a replay. */
void journal_rewind(struct journal *journal);
/*
 * Compares `fresh` with the delivered replies, and holds whatever goes past them. Returns false if
 * they differ.
 */
bool journal_verify(struct journal *journal);

static inline bool journal_is_verified(const struct journal *journal)
{
	return journal->verified == journal->delivered;
}

/* Counts bytes of the recorded requests that a replay has sent again. */
static inline void journal_count_sent(struct journal *journal, size_t len)
{
	journal->sent += len;
}

/* Returns the buffer to which the backend's next replies must be appended. */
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

/* Returns the replies that the client has had. */
static inline struct span journal_seen(const struct journal *journal)
{
	return span_head(buf_span(&journal->replies), journal->delivered);
}

static inline size_t journal_size(const struct journal *journal)
{
	return buf_len(&journal->requests) + buf_len(&journal->replies);
}
