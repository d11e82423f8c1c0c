#include "state/hazard_renewal.h"

#include "base/log.h"
#include "link/send.h"
#include "settings/restore.h"

static void ask(void *link, const char *sql)
{
	send_sql(link, ROUTE_CHORE, sql)->effect = EFFECT_HAZARD_MAP_ROWS;
}

bool hazard_renewal_start(struct link *link, usec_t now)
{
	struct hazard_view *view = &link->hazards;

	if (!view->watch || !hazard_watch_begin_step(view->watch, now))
		return false;
	view->is_stepping = true;
	view->stepped_at = now;
	view->step_has_failed = false;
	restore_begin_neutral_block(link, ROUTE_CHORE);
	hazard_watch_ask(view->watch, link->mirror.server_version, link->options->denied_functions,
	                 ask, link);
	send_sql(link, ROUTE_CHORE, "ROLLBACK");
	send_sync(link, ROUTE_CHORE);
	return true;
}

void hazard_renewal_failed(struct link *link, const struct error_fields *error)
{
	struct hazard_view *view = &link->hazards;
	/* A missing privilege, or a server that lacks these catalogs, will not get better. */
	bool is_lasting = span_starts_with(span_of(error->sqlstate), "42") ||
	                  strcmp(error->sqlstate, SQLSTATE_NOT_SUPPORTED) == 0;

	if (view->step_has_failed)
		return;
	view->step_has_failed = true;
	hazard_watch_end_step(view->watch, false, clock_now());
	if (!is_lasting) {
		log_limited(LEVEL_WARNING, "could not read the hazard map: %s", error->message);
		return;
	}

	struct hazard_watch *denied = view->watch;
	view->watch = hazard_watch_reduce(denied, error->message);
	hazard_watch_release(denied);
	hazard_map_release(view->map);
	view->map = NULL;
}

void hazard_renewal_finish(struct link *link)
{
	struct hazard_view *view = &link->hazards;

	if (view->is_stepping && !view->step_has_failed)
		hazard_watch_end_step(view->watch, !link->fault && ledger_is_settled(&link->ledger),
		                      clock_now());
	view->is_stepping = false;
}
