#include "session/sequences.h"

#include "session/send.h"

#define RUNS_ANYTHING (SQL_CALLS_UNKNOWN | SQL_OPAQUE | SQL_UNSURE)
#define MAY_WRITE (SQL_MAY_NEXTVAL | RUNS_ANYTHING)

/* Its own values are out of date once it has drawn newer ones on another backend. */
static bool holds_own_values(const struct link *link)
{
	return link->mirror.sequences.writer == link->session->id &&
	       link->session->nextval_backend == link->mirror.id;
}

static bool holds_foreign_values(const struct link *link)
{
	const struct sequence_state *state = &link->mirror.sequences;

	return state->mixed || (state->writer && !holds_own_values(link));
}

bool sequences_need_discard(struct link *link, uint32_t flags)
{
	if (flags & SQL_READS_CURRVAL) {
		atomic_store_explicit(&link->commons->reads_currval, true, memory_order_relaxed);
		return holds_foreign_values(link) ||
		       (link->mirror.sequences.shared && !holds_own_values(link));
	}
	if (!(flags & MAY_WRITE) || !holds_foreign_values(link) ||
	    (holds_own_values(link) && !(flags & RUNS_ANYTHING)))
		return false;
	/* Discarding throws cached numbers away, so spare them until somebody needs it. */
	return !link->mirror.caches_sequences || (flags & RUNS_ANYTHING) ||
	       atomic_load_explicit(&link->commons->reads_currval, memory_order_relaxed);
}

void sequences_discarding(struct link *link, struct owed *entry)
{
	entry->effect = EFFECT_DISCARD_SEQUENCES;
	link->mirror.sequences = (struct sequence_state){ 0 };
}

void sequences_discard_dropped(struct link *link)
{
	link->mirror.sequences = (struct sequence_state){ .mixed = true, .shared = true };
}

void sequences_guard(struct link *link, uint32_t flags)
{
	if (!(flags & (MAY_WRITE | SQL_READS_CURRVAL)))
		return;

	/* DISCARD takes a snapshot and fails in a failed block. Only a reader cannot go without. */
	bool harmless = link->status != TXN_FAILED && !(flags & SQL_HOLDS);
	if (sequences_need_discard(link, flags) &&
	    (harmless || (flags & SQL_READS_CURRVAL) ||
	     (link->status != TXN_FAILED && (flags & RUNS_ANYTHING) && !(flags & SQL_SETS)))) {
		/* A Query replaces the unnamed statement and portal anyway. */
		struct span sql = span_of("DISCARD SEQUENCES");
		bool is_free =
			link->serving_simple && (flags & SQL_MAY_NEXTVAL) && !link->client_unsynced;

		sequences_discarding(link, is_free ? send_statement(link, ROUTE_HELPER, sql)
		                                   : send_statement_aside(link, ROUTE_HELPER, sql));
		send_fresh_start(link);
	}

	if (flags & MAY_WRITE) {
		link->mirror.sequences.mixed = holds_foreign_values(link);
		link->mirror.sequences.writer = link->session->id;
		link->session->nextval_backend = link->mirror.id;
	}
}
