#include "config/load_state.h"

void config_add_note(struct config *config, enum log_level level, char *text)
{
	config->notes =
		xreallocarray(config->notes, config->note_count + 1, sizeof(*config->notes));
	config->notes[config->note_count++] = (struct config_note){ level, text };
}

void config_note_unneeded(struct config *config, const struct field *key, const char *origin)
{
	if (key->class == NOT_NEEDED)
		config_add_note(config, LEVEL_INFO,
		                xasprintf("%s: %s is not needed here and has no effect. %s", origin,
		                          key->key, key->description));
}

char *with_origin(const char *origin, char *cause)
{
	char *error = cause ? xasprintf("%s: %s", origin, cause) : NULL;

	free(cause);
	return error;
}

char *loader_set(struct loader *loader, const struct field *key, const char *value,
                 const char *origin)
{
	char **known = &loader->origins[key - main_keys];

	free(*known);
	*known = xstrdup(origin);
	return field_set(key, loader->config, value);
}
