#include "state/pins.h"

#include <limits.h>

#include "base/log.h"
#include "link/send.h"

void pins_suspect(struct link *link, uint32_t flags)
{
	static const uint32_t touches[COUNTED_PINS] = {
		[PIN_ADVISORY_LOCK] = SQL_ADVISORY,
		[PIN_TEMPORARY_OBJECT] = SQL_TEMP,
		/* The map does not say which routines close a cursor. */
		[PIN_HELD_CURSOR] = SQL_CURSORS | SQL_CALLS,
		[PIN_LISTEN] = SQL_LISTENS,
		[PIN_REPLICATION_SLOT] = SQL_SLOTS,
	};
	/* Any CREATE may land in the temporary schema, through search_path. */
	uint32_t may_make = flags & (flags & SQL_WANTS_PIN ? ~SQL_CALLS : SQL_TEMP | SQL_SLOTS);

	for (int pin = 0; pin < COUNTED_PINS; pin++) {
		bool may_end = (link->pins & PIN_BIT(pin)) || link->mirror.inherited_objects[pin];

		if ((may_end ? flags : may_make) & touches[pin])
			probe_plan_pins(&link->next_probe, PIN_BIT(pin));
	}
	link->mirror.may_have_slot |= flags & SQL_SLOTS;
	link->mirror.may_have_temp_buffers |=
		(flags & (SQL_TEMP | SQL_OPAQUE | SQL_UNSURE)) && link->mirror.last_session;
}

unsigned pins_made_by(uint32_t flags)
{
	return (flags & SQL_LOADS ? PIN_BIT(PIN_LOADED) : 0) |
	       (flags & SQL_STARTS_BACKUP ? PIN_BIT(PIN_BACKUP) : 0);
}

static bool count_within(struct link *link, unsigned limit)
{
	atomic_uint *count = &link->shared->pinned;
	unsigned seen = atomic_load(count);

	while (!link->counts_as_pinned && seen < limit)
		link->counts_as_pinned = atomic_compare_exchange_weak(count, &seen, seen + 1);
	return link->counts_as_pinned;
}

void pins_uncount(struct link *link)
{
	if (link->counts_as_pinned)
		atomic_fetch_sub(&link->shared->pinned, 1);
	link->counts_as_pinned = false;
}

static void refuse(struct link *link)
{
	char *message = xasprintf("too many pinned backends: max_pinned_backends is %u",
	                          link->options->max_pinned);

	log_limited(LEVEL_WARNING, "refused a statement of application \"%s\": %s",
	            session_application_name(link->session), message);
	send_refusal(
		link,
		&(struct error_fields){
			.sqlstate = SQLSTATE_CONFIGURED_LIMIT,
			.message = message,
			.detail = "A session advisory lock, a temporary object, a held cursor or "
				  "LISTEN keeps a backend from the rest of the pool.",
			.hint = "Raise max_pinned_backends and pool_size, or use the "
				"transaction-level form.",
		});
	free(message);
}

bool pins_admit(struct link *link, uint32_t flags, bool may_end_first)
{
	unsigned limit = link->options->max_pinned;

	if (!(flags & SQL_WANTS_PIN) || link->options->keeps_backend || link->counts_as_pinned)
		return true;
	if (may_end_first && link->shared->pinned < limit) {
		link_facts(link)->pin_is_admitted = true;
		return true;
	}
	if (count_within(link, limit))
		return true;
	refuse(link);
	return false;
}

void pins_count(struct link *link)
{
	/* A client is not disconnected for state that only the pooler's own limits cannot move. */
	const unsigned forced = PIN_BIT(PIN_UNNAMED_SETTING) | PIN_BIT(PIN_PRIVILEGED_SETTING) |
	                        PIN_BIT(PIN_UNREADABLE);
	bool is_exempt = link_facts(link)->pin_is_admitted || !(link->pins & ~forced);

	if (!link->pins)
		pins_uncount(link);
	else if (!link->options->keeps_backend &&
	         !count_within(link, is_exempt ? UINT_MAX : link->options->max_pinned))
		link_fail(link, LINK_CLIENT_FAULT, SQLSTATE_CONFIGURED_LIMIT,
		          "too many pinned backends: the session has made state (%s) that cannot "
		          "follow it, and max_pinned_backends is %u",
		          pin_name(__builtin_ctz(link->pins)), link->options->max_pinned);
}

void pins_settle_uncounted(struct link *link)
{
	struct transaction_facts *ran = link_facts(link);
	bool is_undone = facts_show_full_rollback(ran);

	if (ran->resets_all && !link->next_probe.undone && !link->next_probe.everything)
		link_unpin(link, PIN_BIT(PIN_UNNAMED_SETTING));
	if (ran->sets_unnamed && !is_undone)
		link_pin(link, PIN_BIT(PIN_UNNAMED_SETTING));
	/* In case the call was not evaluated, the backend serves nobody else. */
	if ((ran->flags & SQL_ENDS_BACKUP) && !ran->failed && (link->pins & PIN_BIT(PIN_BACKUP))) {
		link_unpin(link, PIN_BIT(PIN_BACKUP));
		link_retire(link);
	}
	facts_note_pins_settled(ran);
}
