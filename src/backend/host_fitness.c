#include "backend/host_fitness.h"

#include "net/dns.h"

#define READ_ONLY "default_transaction_read_only"

static const char WRONG_ROLE[] = "its server no longer suits target_session_attrs";

void origin_init(struct origin *origin, const struct dialed *dialed)
{
	*origin = (struct origin){
		.host = xstrdup(dialed->candidate->host),
		.key = xstrdup(dialed->candidate->key),
		.role = dialed->role,
		.is_second_best = dialed->candidate->any_role_suits && dialed->role != HOST_STANDBY,
		.hosts_version = hosts_version(),
	};
}

void origin_release(struct origin *origin)
{
	free(origin->host);
	free(origin->key);
	settings_release(origin->first_report);
	settings_release(origin->last_report);
}

static const char *change_role(struct origin *origin, const struct subpool *subpool,
                               enum host_state role)
{
	origin->role = role;
	startups_forget(&subpool->pool->startups);
	return role_suits(role, subpool->entry->target_session_attrs) ? NULL : WRONG_ROLE;
}

/* Whether the server's configuration, and not a client, changed default_transaction_read_only. */
static bool read_only_has_changed(const struct origin *origin, const struct mirror *mirror)
{
	return !mirror->dirty && !mirror->settings_unknown &&
	       !settings_get(mirror->settings, READ_ONLY) &&
	       !setting_values_equal(settings_get(origin->first_report, READ_ONLY),
	                             settings_get(mirror->reported, READ_ONLY));
}

const char *origin_take_report(struct origin *origin, const struct member *member)
{
	const struct subpool *subpool = member->subpool;
	struct settings *report = member->mirror->reported;
	enum session_attrs attrs = subpool->entry->target_session_attrs;

	if (report == origin->last_report || !origin_can_change(origin, member))
		return NULL;
	settings_assign(&origin->last_report, report);
	if (!origin->first_report)
		settings_assign(&origin->first_report, report);
	if (origin->role == HOST_STANDBY) {
		if (setting_values_equal(settings_get(report, "in_hot_standby"), "on"))
			return NULL;
		return change_role(
			origin, subpool,
			host_role(attrs, false,
		                  setting_values_equal(settings_get(report, READ_ONLY), "on")));
	}
	if (!read_only_has_changed(origin, member->mirror))
		return NULL;
	startups_forget(&subpool->pool->startups);
	return WRONG_ROLE;
}

/*
 * Whether a standby is available to replace this backend. A young backend is kept, so that a pool
 * whose user the standby refuses does not replace its backends endlessly.
 */
static bool could_use_standby(const struct member *member)
{
	if (worker_now() - member->born < member->subpool->config->server_login_retry)
		return false;

	char *key = host_key_of_any_standby(pool_database_name(member->subpool->pool));
	bool is_there = hosts_find(key) == HOST_STANDBY;
	free(key);
	return is_there;
}

const char *origin_review(struct origin *origin, const struct member *member,
                          const struct address *address)
{
	unsigned version = hosts_version();

	if (!dns_is_current(origin->host, address))
		return "its host has another address now";
	if (origin->is_second_best && could_use_standby(member))
		return "a standby is available again";
	if (version == origin->hosts_version)
		return NULL;
	origin->hosts_version = version;

	enum host_state state = hosts_find(origin->key);
	if (state == HOST_SILENT && member->subpool->entry->host_count > 1)
		return "its server does not answer";
	if (!host_has_role(state) || state == origin->role)
		return NULL;
	return change_role(origin, member->subpool, state);
}

bool origin_can_change(const struct origin *origin, const struct member *member)
{
	return (origin->role == HOST_STANDBY ||
	        attrs_mind_read_only(member->subpool->entry->target_session_attrs)) &&
	       settings_get(member->mirror->reported, "in_hot_standby");
}
