#include "daemon/signals.h"

#include <event2/event.h>
#include <signal.h>

#include "console/pool_control.h"
#include "daemon/reload.h"
#include "daemon/shutdown.h"

static const int handled_signals[] = { SIGHUP, SIGINT, SIGTERM, SIGQUIT, SIGUSR1, SIGUSR2 };
static struct event *events[COUNT_OF(handled_signals)];

static void on_signal(evutil_socket_t number, short what, void *arg)
{
	char *error = NULL;

	(void)what, (void)arg;
	if (number == SIGHUP) {
		daemon_reload(&error);
		free(error);
	} else if (number == SIGUSR1 || number == SIGUSR2) {
		log_info("%s", number == SIGUSR1 ? "PAUSE by SIGUSR1" : "RESUME by SIGUSR2");
		pools_set_paused(NULL, number == SIGUSR1);
	} else if (number == SIGQUIT || shutdown_has_begun()) {
		shutdown_begin(SHUTDOWN_NOW);
	} else {
		shutdown_begin(number == SIGINT ? SHUTDOWN_AFTER_RUNNING : SHUTDOWN_AFTER_QUEUED);
	}
}

static void mask_signals(int how)
{
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < COUNT_OF(handled_signals); i++)
		sigaddset(&set, handled_signals[i]);
	sigprocmask(how, &set, NULL);
}

void signals_act_as_init(void)
{
	mask_signals(SIG_BLOCK);
	signal(SIGCHLD, SIG_IGN);
}

void signals_start(struct event_base *base)
{
	for (size_t i = 0; i < COUNT_OF(handled_signals); i++) {
		events[i] = evsignal_new(base, handled_signals[i], on_signal, NULL);
		event_add(events[i], NULL);
	}
	mask_signals(SIG_UNBLOCK);
}

void signals_stop(void)
{
	for (size_t i = 0; i < COUNT_OF(handled_signals); i++)
		event_free(events[i]);
}
