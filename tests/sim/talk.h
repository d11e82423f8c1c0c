/* Helpers for cmocka tests that talk to a rig, and check replies in the format of summarize(). */
#pragma once

#include "sim/rig.h"
#include "unit/unit.h"

#define RIG_TEST(test) cmocka_unit_test_setup_teardown(test, rig_set_up, rig_tear_down)

enum {
	ALICE,
	BOB
};

static inline int rig_set_up(void **state)
{
	*state = rig_new();
	return 0;
}

static inline int rig_tear_down(void **state)
{
	rig_free(*state);
	return 0;
}

/* Summarizes and empties `messages`. The text lasts until the next call. */
static inline const char *take_summary(struct buf *messages, bool are_requests)
{
	static struct buf summary;

	buf_clear(&summary);
	summarize(&summary, buf_span(messages), are_requests);
	buf_clear(messages);
	return buf_string(&summary);
}

/* Runs the rig to the end, and returns a summary of what the client has been sent. */
static inline const char *replies(struct rig *rig, int who)
{
	rig_finish(rig);
	return take_summary(&rig->clients[who].out, false);
}

static inline void send_simple(struct rig *rig, int who, const char *sql)
{
	write_text_message(&rig->clients[who].in, MSG_QUERY, span_of(sql));
}

static inline const char *query(struct rig *rig, int who, const char *sql)
{
	send_simple(rig, who, sql);
	return replies(rig, who);
}

/* Sends Parse, Bind and Execute, with no Sync. */
static inline void send_extended(struct rig *rig, int who, const char *sql)
{
	struct buf *in = &rig->clients[who].in;

	write_parse(in, span_of(""), span_of(sql), NO_PARAMETER_TYPES);
	write_bind(in, "", "", false);
	write_execute(in, "");
}

static inline const char *synced(struct rig *rig, int who)
{
	write_empty_message(&rig->clients[who].in, MSG_SYNC);
	return replies(rig, who);
}
