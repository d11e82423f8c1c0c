/*
 * A probe asks the server what a transaction left in the session, once that transaction is over
 * and its client has had the reply. Internal to session/.
 *
 * The pooler does not model SET, ROLLBACK or locks. It only notices what may have changed. If a
 * probe fails, the backend stays with its client for good, so that nothing is lost and nothing
 * leaks.
 */
#pragma once

#include "session/link.h"

enum question {
	ASK_TIMEOUT,
	ASK_VALUES,
	ASK_SESSION_SETTINGS,
	ASK_DEFAULTS,
	ASK_PREPARED,
	ASK_ROUTINES,
	ASK_FOREIGN_TABLES,
	ASK_CACHED_SEQUENCES,
	ASK_PINS, /* plus an enum pin */
};

struct probe {
	struct asks asks;
	struct settings *values, *listed, *defaults;
	uint32_t objects[COUNTED_PINS];
	unsigned named_pins; /* those that a statement plainly touched */
	bool has_slots, changed_names;
	bool is_first; /* of a new backend, so that what it finds is inherited */
	bool failed;
};

/* Sends the questions that `link->asks` calls for. False if there are none. */
bool probe_start(struct link *link);
void probe_start_first(struct link *link, bool after_connect_query);

/* False if the row is malformed. */
bool probe_take_row(struct link *link, uint64_t question, const struct message *row);
/* For an error in a probe, or in any other chore. */
void probe_failed(struct link *link, const struct error_fields *error);
/* Applies the answers, once the ledger has settled. */
void probe_finish(struct link *link);
void probe_free(struct link *link);
