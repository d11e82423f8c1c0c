#include "hba/hba.h"

#include "base/mem.h"
#include "hba/hba_rule.h"

struct hba {
	struct hba_rule *rules;
	size_t count;
};

static char *add_line(void *context, const struct rule_line *line)
{
	struct hba *hba = context;

	hba->rules = xreallocarray(hba->rules, hba->count + 1, sizeof(*hba->rules));
	return hba_rule_parse(&hba->rules[hba->count++], line);
}

struct hba *hba_read(struct rule_source source, char **error)
{
	struct hba *hba = xcalloc(1, sizeof(*hba));

	if (rule_file_read(source, add_line, hba, error)) {
		if (hba->count)
			return hba;
		*error = xasprintf("%s:1: the file has no rules, so nobody could log in",
		                   source.path);
	}
	hba_free(hba);
	return NULL;
}

void hba_free(struct hba *hba)
{
	if (!hba)
		return;
	for (size_t i = 0; i < hba->count; i++)
		hba_rule_release(&hba->rules[i]);
	free(hba->rules);
	free(hba);
}

char *hba_check(const struct hba *hba, const struct ident *ident, bool verifies_certificates)
{
	for (size_t i = 0; i < hba->count; i++) {
		const struct hba_requirement *requirement = &hba->rules[i].requirement;

		if (requirement->map && !ident_has_map(ident, requirement->map))
			return xasprintf("%s: auth_ident_file has no map \"%s\"",
			                 requirement->place, requirement->map);
		if (requirement->certificate != HBA_CERTIFICATE_OPTIONAL && !verifies_certificates)
			return xasprintf("%s: certificates need client_tls_sslmode and "
			                 "client_tls_ca_file",
			                 requirement->place);
	}
	return NULL;
}

static bool lists(const struct hba_names *names, const char *name)
{
	for (size_t i = 0; i < names->count; i++) {
		if (pattern_matches(&names->patterns[i], name, NULL))
			return true;
	}
	return names->all;
}

/* Physical replication has no database, so not even `all` covers it. */
static bool covers_database(const struct hba_names *names, const struct hba_login *login)
{
	if (login->is_physical_replication)
		return names->replication;
	return lists(names, login->database) ||
	       (names->same_user && strcmp(login->database, login->user) == 0);
}

const struct hba_requirement *hba_match(const struct hba *hba, const struct hba_login *login)
{
	unsigned transport = login->is_tls ? HBA_OVER_TLS : HBA_OVER_PLAIN;

	if (address_is_unix(login->peer))
		transport = HBA_OVER_UNIX;
	for (size_t i = 0; i < hba->count; i++) {
		const struct hba_rule *rule = &hba->rules[i];

		if ((rule->transports & transport) &&
		    (!rule->network.len || network_contains(&rule->network, login->peer)) &&
		    covers_database(&rule->databases, login) && lists(&rule->users, login->user))
			return &rule->requirement;
	}
	return NULL;
}
