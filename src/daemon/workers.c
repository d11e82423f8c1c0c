#include "daemon/workers.h"

#include <errno.h>

#include "backend/backend.h"
#include "backend/role_checks.h"
#include "base/log.h"
#include "console/console.h"
#include "login/admission.h"
#include "login/login.h"
#include "login/user_lookup_queue.h"
#include "loop/cpus.h"
#include "loop/offload.h"
#include "loop/ring.h"
#include "net/dns.h"
#include "net/listener.h"
#include "pool/subpool.h"
#include "pool/upkeep.h"
#include "relay/cancel.h"
#include "relay/checkout.h"
#include "relay/client_timeouts.h"
#include "relay/drain.h"
#include "relay/lane_wait.h"
#include "relay/peers.h"
#include "runtime/tls_watch.h"

enum {
	DERIVATION_QUEUE = 4096
};

static struct listeners *listeners;
static struct runtime *first_runtime;
static bool has_workers, has_offload, may_have_successor;

static const struct pool_hooks hooks = {
	.open = backend_open,
	.move = backend_move,
	.close = backend_close_member,
	.tend = backend_tend,
	.grant = checkout_granted,
	.refuse = checkout_refused,
	.notify = checkout_notify,
};

static void start_worker(void)
{
	runtime_set_current(first_runtime);
	clients_start();
	logins_start(console_admit);
	backends_start();
	cancels_start();
	lane_waits_start();
}

/* The first worker also looks users up and checks the roles of hosts. */
static bool is_first_worker(void)
{
	return worker_index(worker_current()) == 0;
}

static void tick(void)
{
	logins_tick();
	tls_watch_tick();
	client_timeouts_tick(drain_tick());
	lane_waits_tick();
	backends_tick();
	peers_tick();
	if (is_first_worker()) {
		user_lookup_queues_tick();
		role_checks_tick();
	}
	upkeep_tick();
}

static void forget_worker(struct mail *mail)
{
	(void)mail;
	runtime_set_current(NULL);
	admissions_stop();
	statement_spare_free();
}

static void stop_worker(void)
{
	static _Thread_local struct mail last;

	clients_stop();
	backends_stop();
	if (is_first_worker()) {
		user_lookup_queues_stop();
		role_checks_stop();
	}
	host_states_expire(worker_now() + SECONDS(INT32_MAX));
	cancels_stop();
	worker_at_stop(&last, forget_worker);
}

static void refuse_socket(int fd)
{
	struct buf error = { 0 };

	logins_hurry();
	write_error(&error, "FATAL", SQLSTATE_TOO_MANY_CONNECTIONS,
	            "the pooler has run out of file descriptors");
	send(fd, buf_span(&error).data, buf_len(&error), MSG_NOSIGNAL | MSG_DONTWAIT);
	buf_release(&error);
}

bool proxy_listen(const struct runtime *runtime, unsigned inherited, char **error)
{
	const struct config *config = runtime->config;

	may_have_successor = inherited || config->so_reuseport;
	listeners = listeners_open(
		&(struct listen_options){
			.inherited = inherited,
			.hosts = config->listen_addr,
			.port = (uint16_t)config->listen_port,
			.backlog = config->listen_backlog,
			.reuseport = config->so_reuseport,
			/* A connection that the kernel holds back could not be saved at a restart.
	                 */
			.defer_accept = config->tcp_defer_accept && !config->so_reuseport,
			.socket_dir = config->unix_socket_dir,
			.socket_mode = (mode_t)config->unix_socket_mode,
			.socket_group = config->unix_socket_group,
			.socket = runtime->socket,
		},
		error);
	return listeners != NULL;
}

static void configure_subpool(struct pool *pool, void *config)
{
	subpool_configure(pool_subpool(pool), config);
}

static void configure_worker(void *arg)
{
	struct runtime *runtime = arg;

	runtime_set_current(runtime);
	registry_each_pool(configure_subpool, (void *)runtime->config);
}

void proxy_configure(struct runtime *runtime)
{
	const struct config *config = runtime->config;

	dns_configure(&(struct dns_options){
		.resolv_conf = config->resolv_conf,
		.max_ttl = config->dns_max_ttl,
		.nxdomain_ttl = config->dns_nxdomain_ttl,
	});
	registry_configure(config);
	for (unsigned i = 0; i < workers_count(); i++)
		worker_call(worker_at(i), configure_worker, runtime);
}

static bool choose_io(enum io_backend wanted, unsigned workers, char **error)
{
	char *cause = wanted == IO_LIBEVENT ? NULL : rings_open(workers);
	bool refused = cause && wanted == IO_URING;

	if (refused)
		*error = xasprintf("io_backend = io_uring cannot be used: %s", cause);
	else if (cause)
		log_info("I/O uses libevent, since io_uring cannot be used: %s", cause);
	else
		log_info("I/O uses %s", wanted == IO_LIBEVENT ? "libevent" : "io_uring");
	free(cause);
	return !refused;
}

bool proxy_start(struct runtime *runtime, char **error)
{
	static const struct worker_hooks worker_hooks = { start_worker, tick, stop_worker };
	static const struct listen_hooks listen_hooks = { login_accept, refuse_socket };
	unsigned count = (unsigned)runtime->config->workers;

	if (count == 0)
		count = cpus_default_workers(cpus_available());
	first_runtime = runtime;
	registry_start(&hooks);
	if (!choose_io(runtime->config->io_backend, count, error))
		return false;
	has_offload = offload_start(count, DERIVATION_QUEUE);
	has_workers = has_offload && workers_start(count, &worker_hooks);
	if (!has_workers) {
		*error = xasprintf("cannot start %u workers: %s", count, strerror(errno));
		return false;
	}

	proxy_configure(runtime);
	listeners_start(listeners, &listen_hooks);
	for (size_t i = 0; i < listeners_count(listeners); i++)
		log_info("listening on %s", address_text(listeners_address(listeners, i)).text);
	log_info("pgencore " PGENCORE_VERSION " is ready, with %u worker%s", count,
	         count == 1 ? "" : "s");
	return true;
}

void proxy_drain(void)
{
	listeners_close(listeners);
	listeners = NULL;
	drain_begin(may_have_successor);
}

void proxy_stop(void)
{
	proxy_drain();
	if (has_offload)
		offload_stop();
	if (has_workers)
		workers_stop();
	rings_close();
	registry_stop();
	dns_free();
}
