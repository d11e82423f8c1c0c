#include "link/link.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/log.h"

void link_init(struct link *link, struct shared_state *shared,
               const struct session_options *options, struct buf *to_backend)
{
	*link = (struct link){
		.shared = shared,
		.options = options,
		.to_backend = to_backend,
		.transaction = &link->own,
		.status = TXN_IDLE,
	};
	mirror_init(&link->mirror);
}

void link_set_state(struct link *link, enum link_state state)
{
	static const char *const names[] = {
		[LINK_FREE] = "free",
		[LINK_ATTACHED] = "attached",
		[LINK_TRIED_STARTUP] = "tried start-up",
		[LINK_SERVING] = "serving",
		[LINK_ABORTING] = "aborting",
	};

	if (state != link->state)
		log_trace("backend pid %u: link %s -> %s", link->mirror.pid, names[link->state],
		          names[state]);
	link->state = state;
}

void link_fail(struct link *link, enum link_fault fault, const char *sqlstate, const char *format,
               ...)
{
	char message[1024];
	va_list args;

	if (fault <= link->fault)
		return;
	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	link->fault = fault;
	buf_clear(&link->fault_report);
	write_error(&link->fault_report, "FATAL", sqlstate, message);
}

void link_fail_unfit(struct link *link, const char *why)
{
	link_fail(link, LINK_BACKEND_UNFIT, SQLSTATE_CONNECTION_FAILURE, "%s", why);
}

void link_fail_malformed(struct link *link, const struct client_message *message)
{
	link->fault = LINK_CLIENT_FAULT;
	client_message_write_flaw(message, &link->fault_report);
}

void link_report_server_error(struct link *link, struct span error)
{
	buf_clear(&link->fault_report);
	buf_append_span(&link->fault_report, error);
}

void link_clear_fault(struct link *link)
{
	link->fault = LINK_SOUND;
	buf_release(&link->fault_report);
}

void link_begin_startup_trial(struct link *link)
{
	link->tried_startup = settings_retain(link->session->startup);
	link_set_state(link, LINK_TRIED_STARTUP);
}

void link_become_free(struct link *link)
{
	link->to_client = NULL;
	settings_assign(&link->tried_startup, NULL);
	link_set_state(link, LINK_FREE);
}

struct link_counts link_take_counts(struct link *link)
{
	struct link_counts counts = link->counts;

	link->counts = (struct link_counts){ 0 };
	return counts;
}

const char *pin_name(enum pin pin)
{
	static const char *const names[PIN_KINDS] = {
		[PIN_ADVISORY_LOCK] = "advisory lock",
		[PIN_TEMPORARY_OBJECT] = "temporary object",
		[PIN_HELD_CURSOR] = "held cursor",
		[PIN_LISTEN] = "listen",
		[PIN_REPLICATION_SLOT] = "replication slot",
		[PIN_UNNAMED_SETTING] = "unnamed setting",
		[PIN_PRIVILEGED_SETTING] = "privileged setting",
		[PIN_BACKUP] = "backup",
		[PIN_LOADED] = "loaded state",
		[PIN_UNREADABLE] = "unreadable state",
	};

	return names[pin];
}
