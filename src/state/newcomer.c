#include "state/newcomer.h"

#include "link/send.h"
#include "settings/restore.h"
#include "state/probe.h"

/*
 * Replaces the bytes outside ASCII in application_name, as the server does at login. A SET would
 * not take such bytes.
 */
static void clean_application_name(const struct link *link, struct settings **settings)
{
	const char *name = settings_get(*settings, "application_name");
	struct buf clean = { 0 };

	for (const unsigned char *at = (const unsigned char *)name; at && *at; at++) {
		if (*at < 0x80)
			buf_append_byte(&clean, (char)*at);
		else if (link->mirror.server_version >= 16)
			buf_printf(&clean, "\\x%02x", *at);
		else
			buf_append_byte(&clean, '?');
	}
	if (name)
		settings_put(settings, "application_name", buf_string(&clean));
	buf_release(&clean);
}

static void try_startup(struct link *link)
{
	struct session *session = link->session;
	struct settings *wanted = settings_retain(link->mirror.inherited);

	link_begin_startup_trial(link);
	settings_put_all(&wanted, session->startup);
	clean_application_name(link, &wanted);
	session_try_startup(session, wanted);
	for (struct setting setting = { 0 }; settings_next(wanted, &setting);)
		probe_plan_setting(&link->next_probe, setting.name, ASKED_SET);
	settings_release(wanted);

	/* A value such as DateStyle = ISO is completed from the one before it. */
	if (link->mirror.settings)
		mirror_doubt_settings(&link->mirror);
	restore_session(link, false, false);
	send_sync(link, ROUTE_ASIDE);
}

bool newcomer_check(struct link *link)
{
	struct session *session = link->session;

	if (!session->defaults && !defaults_give_if_fresh(session, clock_now())) {
		probe_start_defaults(link);
		return false;
	}
	if (!session->startup_is_untried)
		return true;
	if (link->state != LINK_TRIED_STARTUP) {
		try_startup(link);
		return false;
	}
	if (probe_start(link))
		return false;
	session_accept_startup(session, link->mirror.reported);
	if (link->pins)
		link_fail(link, LINK_CLIENT_FAULT, SQLSTATE_CONNECTION_FAILURE,
		          "cannot read the start-up settings back");
	return !link->fault;
}
