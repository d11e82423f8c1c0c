#include "hba/ident.h"

#include "base/mem.h"
#include "hba/pattern.h"

static const char GROUP_MARK[] = "\\1";

struct mapping {
	char *map;
	struct pattern system_name, user;
	bool admits_all;
};

struct ident {
	struct mapping *mappings;
	size_t count;
};

static bool uses_group(const struct mapping *mapping)
{
	return mapping->system_name.regex && !mapping->user.regex &&
	       strstr(mapping->user.text, GROUP_MARK);
}

static char *add_line(void *context, const struct rule_line *line)
{
	struct ident *ident = context;

	if (line->count != 3)
		return xstrdup("expected a map's name, a system or certificate name, and a user");
	for (size_t i = 0; i < line->count; i++) {
		if (line->fields[i].count != 1)
			return xstrdup(
				"a field takes one value; put a name with a comma in quotes");
	}

	const struct word *user = line->fields[2].items;
	if (!user->is_quoted && *user->text == '+')
		return xasprintf(
			"\"%s\" is not supported: the pooler does not know who is in a role",
			user->text);

	ident->mappings = xreallocarray(ident->mappings, ident->count + 1, sizeof(struct mapping));
	struct mapping *mapping = &ident->mappings[ident->count++];
	*mapping = (struct mapping){ .map = xstrdup(line->fields[0].items->text),
		                     .admits_all = word_is_keyword(user, "all") };

	char *error = pattern_init(&mapping->system_name, line->fields[1].items->text);
	if (!error)
		error = pattern_init(&mapping->user, user->text);
	if (!error && uses_group(mapping) && mapping->system_name.regex->re_nsub == 0)
		error = xstrdup("\\1 needs parentheses in the regular expression");
	return error;
}

struct ident *ident_read(struct rule_source source, char **error)
{
	struct ident *ident = xcalloc(1, sizeof(*ident));

	if (rule_file_read(source, add_line, ident, error))
		return ident;
	ident_free(ident);
	return NULL;
}

void ident_free(struct ident *ident)
{
	if (!ident)
		return;
	for (size_t i = 0; i < ident->count; i++) {
		free(ident->mappings[i].map);
		pattern_release(&ident->mappings[i].system_name);
		pattern_release(&ident->mappings[i].user);
	}
	free(ident->mappings);
	free(ident);
}

bool ident_has_map(const struct ident *ident, const char *map)
{
	for (size_t i = 0; ident && i < ident->count; i++) {
		if (strcmp(ident->mappings[i].map, map) == 0)
			return true;
	}
	return false;
}

static bool allows(const struct mapping *mapping, const char *system_name, const char *user)
{
	struct span group;

	if (!pattern_matches(&mapping->system_name, system_name, &group))
		return false;
	if (!uses_group(mapping))
		return mapping->admits_all || pattern_matches(&mapping->user, user, NULL);
	if (!group.data)
		return false;

	/* The text after substitution is compared as a plain name, whatever the group holds. */
	const char *text = mapping->user.text, *mark = strstr(text, GROUP_MARK);
	char *expected = xasprintf("%.*s%.*s%s", (int)(mark - text), text, (int)group.len,
	                           group.data, mark + strlen(GROUP_MARK));
	bool is_same = strcmp(expected, user) == 0;

	free(expected);
	return is_same;
}

bool ident_allows(const struct ident *ident, const char *map, const char *system_name,
                  const char *user)
{
	if (!map)
		return strcmp(system_name, user) == 0;
	for (size_t i = 0; ident && i < ident->count; i++) {
		const struct mapping *mapping = &ident->mappings[i];

		if (strcmp(mapping->map, map) == 0 && allows(mapping, system_name, user))
			return true;
	}
	return false;
}
