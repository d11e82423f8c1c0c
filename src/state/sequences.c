#include "state/sequences.h"

#include <stdio.h>

#include "link/send.h"
#include "session/last_ddl.h"
#include "state/hazards.h"

#define RUNS_ANYTHING (SQL_OPAQUE | SQL_UNSURE)
/* DDL draws when it adds a serial column to a table that has rows. */
#define MAY_DRAW (SQL_MAY_NEXTVAL | SQL_DEFINES | RUNS_ANYTHING)
#define MAY_READ (SQL_READS_CURRVAL | RUNS_ANYTHING | HAZARDS_UNJUDGED)

enum {
	MAX_SEARCHED_ARGUMENTS = 64,
	MAX_DRAWN_BYTES = 4096
};

/*
 * Lists the sequences that the transaction has drawn from, by the locks that nextval() holds until
 * the transaction ends. The query reads and locks no table.
 */
static const char drawn_sql[] =
	"SELECT object.name"
	"  FROM pg_catalog.pg_lock_status() held,"
	"       pg_catalog.pg_identify_object(1259, held.relation, 0) object"
	" WHERE held.pid OPERATOR(pg_catalog.=) pg_catalog.pg_backend_pid()"
	"   AND held.mode OPERATOR(pg_catalog.=) 'RowExclusiveLock'"
	"   AND object.type OPERATOR(pg_catalog.=) 'sequence'";

/*
 * Whether the backend's values are this session's latest. They are out of date once the session has
 * drawn newer ones on another backend.
 */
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

/*
 * Whether to put off DISCARD SEQUENCES, which throws cached numbers away, until some client reads a
 * value.
 */
static bool keeps_cached_numbers(const struct link *link)
{
	return link->hazards.map && link->hazards.map->caches_sequences &&
	       !(link->hazards.map->anything.flags & SQL_READS_CURRVAL) &&
	       !atomic_load_explicit(&link->shared->reads_currval, memory_order_relaxed);
}

bool sequences_need_discard(struct link *link, uint32_t flags, bool may_go_on)
{
	if (!holds_foreign_values(link))
		return false;
	return (flags & MAY_READ) ||
	       ((may_go_on || (flags & MAY_DRAW)) && !keeps_cached_numbers(link));
}

void sequences_discard_dropped(struct link *link)
{
	mirror_doubt_sequences(&link->mirror);
}

void sequences_note_client_discard(struct link *link)
{
	/* The client's values may be on another backend, where they now count as someone else's. */
	if (link->session->nextval_backend != link->mirror.id)
		link->session->nextval_backend = 0;
}

static void note_read(struct link *link, uint32_t flags)
{
	struct shared_state *shared = link->shared;

	if (!atomic_load_explicit(&shared->reads_currval, memory_order_relaxed))
		shared->reads_currval = true;
	/* An INSERT may read a value too. A routine that does both reads its own. */
	if (!link->session->nextval_backend || link_has_drawn(link) ||
	    ((flags & HAZARDS_NAMED) && (flags & SQL_MAY_NEXTVAL)))
		return;
	link_facts(link)->reads_across = true;
	shared->reads_across = true;
	shared->unused_holds[link->session->drawing_shape] = 0;
}

static void note_draw(struct link *link)
{
	mirror_note_nextval(&link->mirror, link->session->id, holds_foreign_values(link));
	link->session->nextval_backend = link->mirror.id;
}

void sequences_note_late(struct link *link, uint32_t flags)
{
	if ((flags & MAY_DRAW) && link->session)
		note_draw(link);
	else if (flags & MAY_DRAW)
		sequences_discard_dropped(link);
}

bool sequences_take_row(struct link *link, const struct message *row)
{
	struct reader body = message_body(row);
	unsigned columns = read_u16(&body);
	struct span name = read_value(&body);

	if (buf_len(&link_request(link)->drawn_sequences) < MAX_DRAWN_BYTES && name.data)
		write_string(&link_request(link)->drawn_sequences, name);
	return columns == 1 && reader_done(&body);
}

/* Whether `sql` names the sequence, or its table as pg_get_serial_sequence() is given it. */
static bool names_sequence(const char *sql, const char *sequence)
{
	char table[SQL_NAME_SIZE + 2];

	if (strcasestr(sql, sequence))
		return true;
	sequence += *sequence == '"';
	for (const char *end = sequence; (end = strchr(end, '_')); end++) {
		for (const char *quote = "'\""; *quote; quote++) {
			snprintf(table, sizeof(table), "%.*s%c", (int)(end - sequence), sequence,
			         *quote);
			if (strcasestr(sql, table))
				return true;
		}
	}
	return false;
}

/* Whether one of a Bind's first parameters names the sequence, or its table. */
static bool has_argument(struct span arguments, const char *sequence)
{
	struct span value;
	bool is_named = false;

	for (unsigned number = 1; !is_named && number <= MAX_SEARCHED_ARGUMENTS &&
	                          bound_parameter(arguments, number, &value);
	     number++) {
		value = value.data ? span_head(value, 2 * SQL_NAME_SIZE) : span_of("");

		char *text = xasprintf("%.*s'", (int)value.len, value.data);
		is_named = names_sequence(text, sequence);
		free(text);
	}
	return is_named;
}

/* Whether the transaction has drawn at all and, for a currval(), from a sequence that is named. */
static bool reads_what_it_drew(const struct link *link, struct span sql, struct span arguments)
{
	bool names_any = strcasestr(sql.data, "currval");

	for (struct reader names = reader_of(buf_span(&link_request(link)->drawn_sequences));
	     names.rest.len > 0;) {
		const char *name = read_string(&names).data;

		if (!names_any || names_sequence(sql.data, name) || has_argument(arguments, name))
			return true;
	}
	return false;
}

static void discard(struct link *link)
{
	send_discards_sequences(
		link, send_statement_aside(link, ROUTE_HELPER, span_of("DISCARD SEQUENCES")));
	send_fresh_start(link);
}

/*
 * Discards others' values inside a transaction. A backend has those only if the discard was put off
 * at the transaction's start. Returns false if the message must wait for a reply.
 */
static bool discard_if_needed(struct link *link, uint32_t flags, bool takes_snapshot,
                              struct span sql, struct span arguments)
{
	if (!link_has_drawn(link)) {
		if ((flags & SQL_READS_CURRVAL) ||
		    (takes_snapshot && sequences_need_discard(link, flags, false)))
			discard(link);
		return true;
	}
	if (!(flags & SQL_READS_CURRVAL))
		return true;
	if (request_take_step(link_request(link), STEP_ASKED_DRAWN)) {
		buf_clear(&link_request(link)->drawn_sequences);
		send_statement_aside(link, ROUTE_HELPER, span_of(drawn_sql))->effect =
			EFFECT_DRAWN_SEQUENCES;
		send_barrier(link);
		return false;
	}
	if (!reads_what_it_drew(link, sql, arguments))
		discard(link);
	buf_release(&link_request(link)->drawn_sequences);
	request_finish_step(link_request(link), STEP_ASKED_DRAWN);
	return true;
}

bool sequences_guard(struct link *link, uint32_t flags, const struct sql_statement *first,
                     struct span sql, struct span arguments)
{
	if (!(flags & MAY_DRAW) && !(flags & MAY_READ))
		return true;

	bool takes_snapshot = first->kind == SQL_DATA || first->kind == SQL_EXECUTE ||
	                      first->kind == SQL_COPY ||
	                      (link_facts(link)->ran_data && !link_facts(link)->ended);
	if (holds_foreign_values(link) &&
	    (link->status != TXN_FAILED || (flags & SQL_READS_CURRVAL)) &&
	    !discard_if_needed(link, flags, takes_snapshot, sql, arguments))
		return false;
	if (flags & SQL_READS_CURRVAL)
		note_read(link, flags);
	/* setval() has these two flags. What other backends have cached is then out of date. */
	if ((flags & SQL_MAY_NEXTVAL) && (flags & SQL_OUTLIVES_ROLLBACK) && link->hazards.map &&
	    link->hazards.map->caches_sequences) {
		ddl_note_seen();
		session_distrust_caches(link->session);
	}
	if (flags & MAY_DRAW) {
		note_draw(link);
		link->session->drawing_shape = (uint8_t)(first->shape >> 32);
	}
	return true;
}
