#include "backend/host_states.h"

#include <pthread.h>

#include "loop/worker.h"

struct note {
	struct map_node node;
	char *key;
	enum host_state state;
	usec_t expires;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct map history;
static atomic_uint version;

enum host_state host_role(enum session_attrs attrs, bool in_recovery, bool is_read_only)
{
	if (in_recovery)
		return HOST_STANDBY;
	return is_read_only && attrs_mind_read_only(attrs) ? HOST_READ_ONLY : HOST_PRIMARY;
}

bool host_role_suits(enum host_state role, enum session_attrs attrs)
{
	switch (attrs) {
	case ATTRS_READ_WRITE:
	case ATTRS_PRIMARY:
		return role == HOST_PRIMARY;
	case ATTRS_READ_ONLY:
		return role != HOST_PRIMARY;
	case ATTRS_STANDBY:
	case ATTRS_PREFER_STANDBY:
		return role == HOST_STANDBY;
	default:
		return true;
	}
}

const char *host_state_text(enum host_state state)
{
	static const char *const texts[] = {
		[HOST_UNKNOWN] = "of unknown role", [HOST_SILENT] = "not answering",
		[HOST_DOWN] = "unavailable",        [HOST_STANDBY] = "a standby",
		[HOST_READ_ONLY] = "read-only",     [HOST_PRIMARY] = "a primary",
	};

	return texts[state];
}

char *host_key(enum session_attrs attrs, const char *database, const char *user,
               const struct address *address)
{
	if (!attrs_mind_read_only(attrs))
		return xstrdup(address_text(address).text);
	return xasprintf("%s %zu %s%s", address_text(address).text, strlen(database), database,
	                 user);
}

char *host_key_of_any_standby(const char *database)
{
	return xasprintf("standby of %s", database);
}

enum host_state host_states_find(const char *key)
{
	pthread_mutex_lock(&lock);
	const struct note *note = map_get(&history, span_of(key), struct note, node);
	enum host_state state = note ? note->state : HOST_UNKNOWN;
	pthread_mutex_unlock(&lock);
	return state;
}

void host_states_record(const struct config *config, const char *key, enum host_state state)
{
	/* An entry lasts long enough for the slowest role check to renew it. */
	usec_t lifetime = config->server_login_retry + config->server_connect_timeout +
	                  2 * config->host_check_interval;

	pthread_mutex_lock(&lock);
	struct note *note = map_get(&history, span_of(key), struct note, node);
	if (!note) {
		note = xcalloc(1, sizeof(*note));
		note->key = xstrdup(key);
		map_insert(&history, &note->node, span_of(note->key));
	}
	version += note->state != state;
	note->state = state;
	note->expires = worker_now() + lifetime;
	pthread_mutex_unlock(&lock);
}

unsigned host_states_version(void)
{
	return version;
}

void host_states_expire(usec_t now)
{
	pthread_mutex_lock(&lock);
	map_each(node, &history) {
		struct note *note = CONTAINER_OF(node, struct note, node);

		if (note->expires > now)
			continue;
		map_remove(&history, node);
		free(note->key);
		free(note);
	}
	pthread_mutex_unlock(&lock);
}
