#include "session/journal.h"

enum {
	KEPT_CAPACITY = 4096
};

static void empty(struct buf *buf)
{
	if (buf->capacity > KEPT_CAPACITY)
		buf_release(buf);
	else
		buf_clear(buf);
}

void journal_clear(struct journal *journal)
{
	empty(&journal->requests);
	empty(&journal->replies);
	empty(&journal->fresh);
	journal->sent = journal->delivered = journal->verified = 0;
	journal->is_kept = false;
}

void journal_free(struct journal *journal)
{
	buf_release(&journal->requests);
	buf_release(&journal->replies);
	buf_release(&journal->fresh);
	*journal = (struct journal){ 0 };
}

void journal_add_requests(struct journal *journal, struct span bytes)
{
	buf_append_span(&journal->requests, bytes);
	journal->sent += bytes.len;
}

void journal_deliver(struct journal *journal, struct buf *out)
{
	buf_append_span(out, journal_held(journal));
	journal->verified = journal->delivered = buf_len(&journal->replies);
}

void journal_add_ready(struct journal *journal, enum txn_status status)
{
	write_ready(&journal->replies, status);
	journal->verified = journal->delivered = buf_len(&journal->replies);
}

void journal_rewind(struct journal *journal)
{
	buf_truncate(&journal->replies, journal->delivered);
	buf_clear(&journal->fresh);
	journal->sent = journal->verified = 0;
}

bool journal_verify(struct journal *journal)
{
	struct span fresh = buf_span(&journal->fresh);
	struct span expected =
		span_head(span_after(journal_seen(journal), journal->verified), fresh.len);
	bool same = span_equals(span_head(fresh, expected.len), expected);

	if (same) {
		journal->verified += expected.len;
		buf_append_span(&journal->replies, span_after(fresh, expected.len));
	}
	buf_clear(&journal->fresh);
	return same;
}
