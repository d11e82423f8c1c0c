#include "backend/host_fitness.h"

#include "net/dns.h"

#define READ_ONLY "default_transaction_read_only"

static const char WRONG_ROLE[] = "its server no longer suits target_session_attrs";

void host_fitness_init(struct host_fitness *fitness, const struct dialed *dialed)
{
	*fitness = (struct host_fitness){
		.host = xstrdup(dialed->candidate->host),
		.key = xstrdup(dialed->candidate->key),
		.role = dialed->role,
		.is_second_best = dialed->candidate->any_role_suits && dialed->role != HOST_STANDBY,
		.hosts_version = host_states_version(),
	};
}

void host_fitness_release(struct host_fitness *fitness)
{
	free(fitness->host);
	free(fitness->key);
	settings_release(fitness->first_report);
	settings_release(fitness->last_report);
}

static const char *change_role(struct host_fitness *fitness, const struct subpool *subpool,
                               enum host_state role)
{
	fitness->role = role;
	startups_forget(&subpool->pool->startups);
	return host_role_suits(role, subpool->entry->target_session_attrs) ? NULL : WRONG_ROLE;
}

/* Whether the server's configuration, and not a client, changed default_transaction_read_only. */
static bool read_only_has_changed(const struct host_fitness *fitness, const struct mirror *mirror)
{
	return !mirror->dirty && !mirror->settings_unknown &&
	       !settings_get(mirror->settings, READ_ONLY) &&
	       !setting_values_equal(settings_get(fitness->first_report, READ_ONLY),
	                             settings_get(mirror->reported, READ_ONLY));
}

const char *host_fitness_check_report(struct host_fitness *fitness, const struct member *member)
{
	const struct subpool *subpool = member->subpool;
	struct settings *report = member->mirror->reported;
	enum session_attrs attrs = subpool->entry->target_session_attrs;

	if (report == fitness->last_report || !host_fitness_can_change(fitness, member))
		return NULL;
	settings_assign(&fitness->last_report, report);
	if (!fitness->first_report)
		settings_assign(&fitness->first_report, report);
	if (fitness->role == HOST_STANDBY) {
		if (setting_values_equal(settings_get(report, "in_hot_standby"), "on"))
			return NULL;
		return change_role(
			fitness, subpool,
			host_role(attrs, false,
		                  setting_values_equal(settings_get(report, READ_ONLY), "on")));
	}
	if (!read_only_has_changed(fitness, member->mirror))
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
	bool is_there = host_states_find(key) == HOST_STANDBY;
	free(key);
	return is_there;
}

const char *host_fitness_review(struct host_fitness *fitness, const struct member *member,
                                const struct address *address)
{
	unsigned version = host_states_version();

	if (!dns_is_current(fitness->host, address))
		return "its host has another address now";
	if (fitness->is_second_best && could_use_standby(member))
		return "a standby is available again";
	if (version == fitness->hosts_version)
		return NULL;
	fitness->hosts_version = version;

	enum host_state state = host_states_find(fitness->key);
	if (state == HOST_SILENT && member->subpool->entry->host_count > 1)
		return "its server does not answer";
	if (!host_has_role(state) || state == fitness->role)
		return NULL;
	return change_role(fitness, member->subpool, state);
}

bool host_fitness_can_change(const struct host_fitness *fitness, const struct member *member)
{
	return (fitness->role == HOST_STANDBY ||
	        attrs_mind_read_only(member->subpool->entry->target_session_attrs)) &&
	       settings_get(member->mirror->reported, "in_hot_standby");
}
