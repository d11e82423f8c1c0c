#include "config/environment.h"

#include <ctype.h>

#include "config/textfile.h"
#include "config/url.h"

static const char PREFIX[] = "PGENCORE_";
static const char FILE_SUFFIX[] = "_FILE";

static const char *find_variable(char *const *environment, const char *name)
{
	size_t len = strlen(name);

	for (; *environment; environment++) {
		if (strncmp(*environment, name, len) == 0 && (*environment)[len] == '=')
			return *environment + len + 1;
	}
	return NULL;
}

static char *read_value_file(const char *path, struct buf *value)
{
	struct textfile file;
	char *error;

	if (!textfile_open(&file, path, &error))
		return error;
	for (const char *line; (line = textfile_next(&file));) {
		if (*line && buf_len(value))
			buf_append_byte(value, '\n');
		buf_append_text(value, line);
	}
	textfile_close(&file);
	return NULL;
}

struct variable {
	/* The name under which the variable was found, or NULL if it is not set. */
	char *origin;
	struct buf value;
};

static char *read_variable(char *const *environment, const char *name, struct variable *found)
{
	char *file_name = xasprintf("%s%s", name, FILE_SUFFIX), *error = NULL;
	const char *value = find_variable(environment, name);
	const char *path = find_variable(environment, file_name);

	if (path && *path) {
		found->origin = xstrdup(file_name);
		error = value && *value ? xasprintf("%s is set too; choose one", name)
		                        : read_value_file(path, &found->value);
		error = with_origin(file_name, error);
	} else if (value) {
		found->origin = xstrdup(name);
		buf_append_text(&found->value, value);
	}
	free(file_name);
	return error;
}

static void variable_free(struct variable *variable)
{
	free(variable->origin);
	buf_wipe(&variable->value);
}

static char *name_of(const char *key)
{
	char *name = xasprintf("%s%s", PREFIX, key);

	for (char *at = name; *at; at++)
		*at = (char)toupper((unsigned char)*at);
	return name;
}

static char *load_key(struct loader *loader, char *const *environment, const struct field *key)
{
	struct variable found = { 0 };
	char *name = name_of(key->key);
	char *error = read_variable(environment, name, &found);

	/*
	 * Deployment templates pass an empty variable for one that nobody set, so an empty value
	 * counts only for a text key.
	 */
	if (!error && found.origin && (buf_len(&found.value) || key->type == FIELD_TEXT))
		error = with_origin(found.origin, loader_set(loader, key, buf_string(&found.value),
		                                             found.origin));
	variable_free(&found);
	free(name);
	return error;
}

/*
 * Kubernetes sets variables in each pod for each Service, and the pooler's Service is likely to be
 * named pgencore-something.
 */
static bool describes_service(const char *name, const char *value)
{
	const char *port = strstr(name, "_PORT_");

	return strstr(name, "_SERVICE_HOST") || strstr(name, "_SERVICE_PORT") ||
	       (port && isdigit((unsigned char)port[strlen("_PORT_")])) ||
	       span_starts_with(span_of(value), "tcp://");
}

static bool names_key(const char *name)
{
	for (const struct field *key = main_keys; key->key; key++) {
		char *known = name_of(key->key);
		size_t len = strlen(known);
		bool same = strncmp(name, known, len) == 0 &&
		            (!name[len] || strcmp(name + len, FILE_SUFFIX) == 0);

		free(known);
		if (same)
			return true;
	}
	return false;
}

static void warn_if_unknown(struct config *config, const char *variable)
{
	size_t len = strcspn(variable, "=");
	char *name = xmemdup(variable, len);

	if (variable[len] && !names_key(name) && !describes_service(name, variable + len + 1)) {
		const char *key = field_suggest(main_keys, name + strlen(PREFIX));
		char *meant = key ? name_of(key) : NULL;

		config_add_note(config, LEVEL_WARNING,
		                meant ? xasprintf("%s is no key and is ignored; did you mean %s?",
		                                  name, meant)
		                      : xasprintf("%s is no key and is ignored", name));
		free(meant);
	}
	free(name);
}

static char *load_database_url(struct loader *loader, char *const *environment)
{
	struct variable url = { 0 };
	char *error = read_variable(environment, "DATABASE_URL", &url);

	if (!error && buf_len(&url.value))
		error = load_url(loader, buf_string(&url.value), url.origin);
	variable_free(&url);
	return error;
}

char *load_environment(struct loader *loader, char *const *environment)
{
	char *error =
		loader->config->database_count ? NULL : load_database_url(loader, environment);

	for (const struct field *key = main_keys; key->key && !error; key++)
		error = load_key(loader, environment, key);
	for (char *const *variable = environment; *variable; variable++) {
		if (span_starts_with(span_of(*variable), PREFIX))
			warn_if_unknown(loader->config, *variable);
	}
	return error;
}
