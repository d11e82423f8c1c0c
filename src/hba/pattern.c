#include "hba/pattern.h"

#include <ctype.h>

#include "base/mem.h"

/*
 * Expressions are limited, because the C library's compiler takes exponential time and memory over
 * nested repetition.
 */
enum {
	MAX_EXPRESSION_LEN = 255,
	MAX_REPETITIONS = 8
};

static const char *skip_brackets(const char *at)
{
	at += at[1] == '^' ? 2 : 1;
	for (at += *at == ']'; *at && *at != ']' && *at != '\\'; at++) {
		const char *class_end = at[0] == '[' && at[1] == ':' ? strstr(at, ":]") : NULL;

		if (class_end)
			at = class_end + 1;
	}
	return at;
}

static const char *find_unsupported(const char *text)
{
	unsigned repetitions = 0;

	if (strlen(text) > MAX_EXPRESSION_LEN)
		return "it is longer than 255 bytes";
	for (const char *at = text; *at; at++) {
		if (*at == '[') {
			at = skip_brackets(at);
			if (*at != ']')
				return "brackets must be closed, and hold no backslash";
		} else if (*at == '\\') {
			if (!*++at || isalnum((unsigned char)*at) || strchr("<>`'", *at))
				return "escapes such as \\d are not supported; write [0-9] and the like";
		} else if (*at == '{' || (strchr("(*+?", *at) && at[1] && strchr("*+?", at[1]))) {
			return "counts, lazy repetition and (?...) are not supported";
		} else if (strchr("*+?", *at) && ++repetitions > MAX_REPETITIONS) {
			return "it has more than 8 repetitions";
		}
	}
	return NULL;
}

char *pattern_init(struct pattern *pattern, const char *text)
{
	*pattern = (struct pattern){ .text = xstrdup(text) };
	if (*text != '/')
		return NULL;

	const char *problem = find_unsupported(text + 1);
	regex_t *regex = xmalloc(sizeof(*regex));
	if (!problem && regcomp(regex, text + 1, REG_EXTENDED) == 0) {
		pattern->regex = regex;
		return NULL;
	}
	free(regex);
	return xasprintf("regular expression \"%s\": %s", text + 1,
	                 problem ? problem : "it is not well formed");
}

void pattern_release(struct pattern *pattern)
{
	if (pattern->regex)
		regfree(pattern->regex);
	free(pattern->regex);
	free(pattern->text);
}

bool pattern_matches(const struct pattern *pattern, const char *name, struct span *group)
{
	regmatch_t found[2];

	if (group)
		*group = (struct span){ NULL, 0 };
	if (!pattern->regex)
		return strcmp(pattern->text, name) == 0;
	if (regexec(pattern->regex, name, COUNT_OF(found), found, 0) != 0)
		return false;
	if (group && found[1].rm_so >= 0)
		*group = (struct span){ name + found[1].rm_so,
			                (size_t)(found[1].rm_eo - found[1].rm_so) };
	return true;
}
