/* Counts the references to a snapshot, derives one snapshot from another, and shows one. */
#include "config/config.h"
#include "config/entries.h"
#include "config/load_state.h"

struct config *config_retain(const struct config *config)
{
	struct config *shared = (struct config *)config;

	atomic_fetch_add_explicit(&shared->references, 1, memory_order_relaxed);
	return shared;
}

void config_release(const struct config *config)
{
	struct config *dying = (struct config *)config;

	while (dying && atomic_fetch_sub(&dying->references, 1) == 1) {
		struct config *base = (struct config *)dying->base;

		if (!base) {
			entries_free(dying);
			free(dying->url_user);
			free_secret(dying->url_password);
		}
		for (size_t at = 0; at < dying->note_count; at++)
			free(dying->notes[at].text);
		free(dying->notes);
		fields_free(main_keys, dying);
		free(dying);
		dying = base;
	}
}

static struct config *derive(const struct config *config)
{
	struct config *copy = xmalloc(sizeof(*copy));

	/* Copying the whole struct would read the reference count while other threads change it. */
	*copy = (struct config){
		.references = 1,
		.pgbouncer_defaults = config->pgbouncer_defaults,
		.base = config_retain(config->base ? config->base : config),
		.databases = config->databases,
		.database_count = config->database_count,
		.databases_by_name = config->databases_by_name,
		.users = config->users,
		.user_count = config->user_count,
		.users_by_name = config->users_by_name,
		.peers = config->peers,
		.peer_count = config->peer_count,
		.url_user = config->url_user,
		.url_password = config->url_password,
	};
	for (const struct field *key = main_keys; key->key; key++)
		field_copy(key, copy, config);
	return copy;
}

struct config *config_with(const struct config *config, const char *key, const char *value,
                           char **error)
{
	const struct field *field = field_find(main_keys, key);

	if (!field || field->fixed) {
		*error = field ? xasprintf("%s cannot change without a restart", field->key)
		               : field_unknown(main_keys, "key", key);
		return NULL;
	}

	struct config *copy = derive(config);
	char *cause = field_set(field, copy, value);

	for (const struct field *each = main_keys; each->key && !cause; each++)
		cause = config_check_key(copy, each);
	if (cause) {
		config_release(copy);
		*error = cause;
		return NULL;
	}
	config_note_unneeded(copy, field, "SET");
	return copy;
}

size_t config_keep_fixed(struct config *fresh, const struct config *running)
{
	size_t differing = 0;

	for (const struct field *key = main_keys; key->key; key++) {
		if (!key->fixed)
			continue;

		char *wanted = field_show(key, fresh), *kept = field_show(key, running);
		if (strcmp(wanted, kept) != 0) {
			config_add_note(fresh, LEVEL_WARNING,
			                xasprintf("%s stays \"%s\"; \"%s\" needs a restart",
			                          key->key, kept, wanted));
			field_copy(key, fresh, running);
			differing++;
		}
		free(wanted);
		free(kept);
	}
	return differing;
}

void config_log_notes(const struct config *config)
{
	for (size_t at = 0; at < config->note_count; at++)
		log_write(config->notes[at].level, "%s", config->notes[at].text);
}

struct log_options config_log_options(const struct config *config)
{
	return (struct log_options){
		.format = config->log_format,
		.verbose = config->verbose > 0,
		.tracing = config->verbose > 1,
		.file = config->logfile,
		.syslog = config->syslog,
		.syslog_ident = config->syslog_ident,
		.syslog_facility = config->syslog_facility,
	};
}

void config_each_row(const struct config *config,
                     void (*visit)(void *context, const struct config_row *row), void *context)
{
	struct config defaults = { 0 };

	for (const struct field *key = main_keys; key->key; key++) {
		field_set_default(key, &defaults, config->pgbouncer_defaults);

		char *value = field_show(key, config), *default_value = field_show(key, &defaults);
		visit(context, &(struct config_row){ key->key, value, default_value,
		                                     key->description, !key->fixed });
		free(value);
		free(default_value);
	}
	fields_free(main_keys, &defaults);
}
