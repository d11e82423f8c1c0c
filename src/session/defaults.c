#include "session/defaults.h"

#include "base/hash.h"
#include "session/last_ddl.h"

/* How long after a check the pool's defaults are given to new clients. */
#define TRUSTED_TIME SECONDS(1)

enum {
	MAX_KNOWN_SERVERS = 256
};

struct known_server {
	uint64_t server, hash;
};

void defaults_assign(struct defaults **holder, struct defaults *defaults)
{
	struct defaults *old = *holder;

	if (defaults)
		atomic_fetch_add_explicit(&defaults->refs, 1, memory_order_relaxed);
	*holder = defaults;
	if (!old || atomic_fetch_sub_explicit(&old->refs, 1, memory_order_acq_rel) > 1)
		return;
	settings_release(old->of_role);
	settings_release(old->values);
	settings_release(old->timeouts);
	free(old);
}

bool defaults_are_due(const struct shared_state *shared, usec_t now)
{
	usec_t checked_at = shared->defaults_at;

	return checked_at <= ddl_last_seen() || now - checked_at >= TRUSTED_TIME;
}

bool defaults_give_if_fresh(struct session *session, usec_t now)
{
	struct shared_state *shared = session->shared;

	if (defaults_are_due(shared, now))
		return false;
	pthread_mutex_lock(&shared->lock);
	defaults_assign(&session->defaults, shared->defaults);
	pthread_mutex_unlock(&shared->lock);
	return true;
}

bool defaults_allow(const struct defaults *defaults, const char *name)
{
	const char *value = settings_get(defaults->values, name);

	return value ? strcmp(value, DEFAULT_IS_PRIVILEGED) != 0 : setting_is_custom(name);
}

/* Turns one of the session's own defaults into a start-up setting, so that it is restored. */
static void keep_one(struct session *session, const char *name)
{
	const struct defaults *own = session->defaults;
	bool is_role = strcmp(name, "role") == 0;
	const char *value = settings_get(own->values, name);

	/* A default that takes a privilege to set cannot be kept. */
	if (settings_get(session->startup, name) || setting_never_follows(name) ||
	    !(is_role || defaults_allow(own, name)))
		return;
	if (!value)
		value = settings_get(own->of_role, name);
	if (!value)
		value = is_role ? "none" : "";
	session_add_startup(session, name, value);
}

static void keep_differing(struct session *session, const struct settings *a,
                           const struct settings *b)
{
	for (struct setting setting = { 0 }; settings_next(a, &setting);) {
		if (!setting_values_equal(settings_get(b, setting.name), setting.value))
			keep_one(session, setting.name);
	}
}

void defaults_keep(struct session *session, const struct defaults *other)
{
	const struct settings *own = session->defaults->of_role;

	if (settings_equal(own, other->of_role))
		return;
	keep_differing(session, own, other->of_role);
	keep_differing(session, other->of_role, own);
}

static struct defaults *create(struct settings *of_role, struct settings *values)
{
	static const char *const timeouts[] = { "lock_timeout", "statement_timeout" };
	struct defaults *defaults = xcalloc(1, sizeof(*defaults));

	defaults->of_role = settings_retain(of_role);
	defaults->values = settings_retain(values);
	for (size_t i = 0; i < COUNT_OF(timeouts); i++)
		settings_put(&defaults->timeouts, timeouts[i], settings_get(values, timeouts[i]));
	return defaults;
}

/*
 * Whether a server's defaults have changed since its last answer. Its first answer is news if it
 * `differs` from the pool's. So hosts that disagree do not keep replacing each other's backends.
 */
static bool is_news(struct shared_state *shared, const struct defaults_answer *answer, bool differs)
{
	struct known_server now = { answer->server, hash_span(settings_bytes(answer->of_role)) };
	struct known_server *known = (struct known_server *)shared->servers.data;

	for (size_t left = buf_len(&shared->servers) / sizeof(now); left > 0; left--, known++) {
		if (known->server == now.server) {
			differs = known->hash != now.hash;
			*known = now;
			return differs;
		}
	}
	if (buf_len(&shared->servers) == MAX_KNOWN_SERVERS * sizeof(now))
		buf_clear(&shared->servers);
	buf_append(&shared->servers, &now, sizeof(now));
	return differs;
}

bool defaults_update(struct shared_state *shared, struct defaults **backends, usec_t born,
                     const struct defaults_answer *answer)
{
	struct settings *of_role = answer->of_role, *values = answer->values;
	usec_t asked_at = answer->asked_at;

	if (*backends && !settings_equal((*backends)->of_role, of_role)) {
		shared->defaults_at = 0;
		shared->outdated_at = asked_at;
		return false;
	}

	pthread_mutex_lock(&shared->lock);
	const struct defaults *latest = shared->defaults;
	bool has_same_role = latest && settings_equal(latest->of_role, of_role);

	if (is_news(shared, answer, latest && !has_same_role) && born > shared->outdated_at)
		shared->outdated_at = born;
	if (!has_same_role || !settings_equal(latest->values, values))
		defaults_assign(&shared->defaults, create(of_role, values));
	defaults_assign(backends, shared->defaults);
	shared->defaults_at = asked_at;
	pthread_mutex_unlock(&shared->lock);
	return true;
}
