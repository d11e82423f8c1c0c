#include "auth/secret_check.h"

struct kind_count {
	enum secret_kind kind;
	unsigned count;
	const char *example;
};

static void count_kind(const char *user, struct secret *secret, void *context)
{
	struct kind_count *found = context;

	if (secret_kind(secret) == found->kind) {
		found->count++;
		found->example = user;
	}
}

static void warn_of_kind(const struct userlist *users, enum secret_kind kind, const char *problem)
{
	struct kind_count found = { .kind = kind };

	userlist_each(users, count_kind, &found);
	if (found.count)
		log_warning("auth_file: %s (%u in all, such as that of \"%s\")", problem,
		            found.count, found.example);
}

static void check_fixed_user(const struct config_database *entry, const struct userlist *users)
{
	struct secret *own = *entry->password ? secret_parse(span_of(entry->password)) : NULL;
	const struct secret *listed = userlist_find(users, entry->user);

	if (own && secret_kind(own) == SECRET_SCRAM)
		log_warning(
			"database \"%s\": password= is a SCRAM verifier, which can never log in to "
			"the server; give the plain password",
			entry->name);
	else if (!own && listed && secret_kind(listed) == SECRET_SCRAM)
		log_warning(
			"database \"%s\": the secret of \"%s\" is a SCRAM verifier, which cannot log "
			"in to the server until that user has logged in here; give the plain password",
			entry->name, entry->user);
	secret_unref(own);
}

static void check_auth_user(const char *user, const struct userlist *users)
{
	const struct secret *secret = *user ? userlist_find(users, user) : NULL;

	if (secret && !secret_password(secret))
		log_warning(
			"auth_file: the secret of auth_user \"%s\" is a hash, which can never log in "
			"to the server; give the plain password",
			user);
}

void secrets_check(const struct config *config, const struct userlist *users)
{
	if (config->auth_type == AUTH_TYPE_SCRAM)
		warn_of_kind(users, SECRET_MD5,
		             "an md5 hash can never log in under auth_type = scram-sha-256");
	if (config->auth_type == AUTH_TYPE_TRUST || config->auth_type == AUTH_TYPE_CERT)
		warn_of_kind(
			users, SECRET_SCRAM,
			"clients give no password under this auth_type, so a SCRAM verifier can "
			"never log in to the server");
	check_auth_user(config->auth_user, users);
	for (size_t i = 0; i < config->database_count; i++) {
		const struct config_database *entry = config->databases[i];

		if (*entry->user)
			check_fixed_user(entry, users);
		if (strcmp(entry->auth_user, config->auth_user) != 0)
			check_auth_user(entry->auth_user, users);
	}
}
