#include "login/auth_method.h"

#include <unistd.h>

#include "net/conn_tls.h"
#include "runtime/runtime.h"

const struct hba_requirement auth_method_trust = { .method = HBA_TRUST };

static bool is_process_owner(const struct login *login)
{
	uid_t uid;

	return config_is_console_name(login->handshake.database) &&
	       config_is_console_name(login->handshake.user) &&
	       conn_peer_uid(&login->client->conn, &uid) && uid == geteuid();
}

static const struct hba_requirement *consult_rules(struct login *login, const struct hba *hba)
{
	struct hba_login asked = {
		.database = login->handshake.database,
		.user = login->handshake.user,
		.peer = &login->handshake.peer,
		.is_tls = conn_is_tls(&login->client->conn),
		.is_physical_replication =
			login->replication && strcmp(login->replication, "true") == 0,
	};
	const struct hba_requirement *requirement = hba_match(hba, &asked);

	if (requirement && requirement->method != HBA_REJECT)
		return requirement;

	char *target = asked.is_physical_replication
	                       ? xstrdup("replication")
	                       : xasprintf("database \"%s\"", login->handshake.database);
	client_fail(login->client, SQLSTATE_INVALID_AUTHORIZATION,
	            "%s for host \"%s\", user \"%s\", %s, %s encryption",
	            requirement ? "auth_hba_file rejects connection" : "no auth_hba_file entry",
	            address_is_unix(&login->handshake.peer)
	                    ? "[local]"
	                    : address_host(&login->handshake.peer).text,
	            login->handshake.user, target, asked.is_tls ? "SSL" : "no");
	free(target);
	return NULL;
}

/* auth_type = any needs a fixed user, or a client could choose whose password the pooler uses. */
static const struct hba_requirement *admit_any(struct login *login, const struct config *config)
{
	const struct config_database *entry =
		config_find_database(config, login->handshake.database);

	if (!entry || *entry->user)
		return &auth_method_trust;
	client_fail(login->client, SQLSTATE_INVALID_AUTHORIZATION,
	            "auth_type = any needs user= in the entry of database \"%s\"",
	            login->handshake.database);
	return NULL;
}

const struct hba_requirement *auth_method_of(struct login *login)
{
	static const struct hba_requirement trust = { .method = HBA_TRUST },
					    password = { .method = HBA_PASSWORD },
					    md5 = { .method = HBA_MD5 },
					    scram = { .method = HBA_SCRAM },
					    cert = { HBA_CERT,
		                                     .certificate = HBA_CERTIFICATE_NAMED };
	const struct runtime *runtime = runtime_current();

	login->is_process_owner = is_process_owner(login);
	if (login->is_process_owner)
		return &auth_method_trust;
	switch (runtime->config->auth_type) {
	case AUTH_TYPE_ANY:
		return admit_any(login, runtime->config);
	case AUTH_TYPE_HBA:
		return consult_rules(login, runtime->hba);
	case AUTH_TYPE_TRUST:
		return &trust;
	case AUTH_TYPE_PLAIN:
		return &password;
	case AUTH_TYPE_MD5:
		return &md5;
	case AUTH_TYPE_CERT:
		return &cert;
	default:
		return &scram;
	}
}
