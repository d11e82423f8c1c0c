#include "console/command.h"

#include <strings.h>

#include "base/comma_list.h"

enum {
	MAX_WORDS = 16
};

static const char BLANKS[] = " \t\r\n\f";

static bool is_listed(const char *users, const char *user)
{
	struct comma_list list = comma_list_words(users);

	for (struct span item; comma_list_next(&list, &item);) {
		if (span_is(item, user))
			return true;
	}
	return false;
}

enum privilege privilege_of(const struct caller *caller, const struct config *config)
{
	if (caller->is_process_owner || is_listed(config->admin_users, caller->user))
		return PRIVILEGE_ADMIN;
	if (config->auth_type == AUTH_TYPE_ANY || is_listed(config->stats_users, caller->user))
		return PRIVILEGE_STATS;
	return PRIVILEGE_NONE;
}

struct words {
	char *texts[MAX_WORDS];
	size_t count;
};

static const char *skip_space(const char *at)
{
	for (;;) {
		at += strspn(at, BLANKS);

		const char *end = at[0] == '/' && at[1] == '*' ? strstr(at + 2, "*/") : NULL;
		if (end)
			at = end + 2;
		else if (at[0] == '-' && at[1] == '-')
			at += strcspn(at, "\n");
		else
			return at;
	}
}

/* A doubled quote stands for itself. Returns what follows the word, or NULL if it has no end. */
static const char *read_word(const char *at, struct buf *word)
{
	char quote = *at;

	if (quote != '\'' && quote != '"') {
		size_t len = quote == '=' ? 1 : strcspn(at, " \t\r\n\f;='\"");

		buf_append(word, at, len);
		return at + len;
	}
	for (at++; *at; at++) {
		if (*at == quote && *++at != quote)
			return at;
		buf_append_byte(word, *at);
	}
	return NULL;
}

static const char *split(const char *at, struct words *words)
{
	while (*(at = skip_space(at)) && *at != ';') {
		struct buf word = { 0 };

		if (words->count == MAX_WORDS)
			return "too many words";
		at = read_word(at, &word);
		words->texts[words->count++] = xstrdup(buf_string(&word));
		buf_release(&word);
		if (!at)
			return "a quote is not closed";
	}
	while (*at == ';')
		at = skip_space(at + 1);
	return *at ? "the console takes one command in a query" : NULL;
}

/* Returns how many words the command's name has, or 0 if `words` does not start with that name. */
static size_t match(const char *name, const struct words *words)
{
	size_t count = 0;

	for (size_t len; *name; name += len + (name[len] == ' '), count++) {
		if (count == words->count)
			return 0;

		const char *word = words->texts[count];
		if (count == 0 && strcasecmp(word, "SELECT") == 0)
			word = "SHOW";
		len = strcspn(name, " ");
		if (strlen(word) != len || strncasecmp(name, word, len) != 0)
			return 0;
	}
	return count;
}

static bool fits(enum arguments arguments, char *const *words, size_t count)
{
	switch (arguments) {
	case TAKES_NOTHING:
		return count == 0;
	case TAKES_ONE:
		return count == 1;
	case TAKES_ONE_OR_NONE:
		return count <= 1;
	case TAKES_ASSIGNMENT:
		return count == 3 &&
		       (strcmp(words[1], "=") == 0 || strcasecmp(words[1], "TO") == 0);
	default:
		return true;
	}
}

static char *interpret(struct invocation *invocation, const struct words *words)
{
	const struct command *command = commands;
	size_t used = 0;

	while (command->name && !(used = match(command->name, words)))
		command++;
	if (!command->name)
		return xasprintf("invalid command \"%s%s%s\"; use SHOW HELP", words->texts[0],
		                 words->count > 1 ? " " : "",
		                 words->count > 1 ? words->texts[1] : "");

	char *const *rest = words->texts + used;
	size_t count = words->count - used;
	if (!fits(command->arguments, rest, count))
		return xasprintf("usage: %s%s%s", command->name, command->usage ? " " : "",
		                 command->usage ? command->usage : "");

	bool assigns = command->arguments == TAKES_ASSIGNMENT;
	*invocation = invocation_copy(&(struct invocation){
		.command = command,
		.argument = count ? rest[assigns ? 0 : count - 1] : NULL,
		.value = assigns ? rest[2] : NULL,
	});
	return NULL;
}

char *invocation_parse(struct invocation *invocation, const char *query)
{
	struct words words = { 0 };
	const char *fault = split(query, &words);
	char *error = fault ? xstrdup(fault) : NULL;

	*invocation = (struct invocation){ 0 };
	if (!fault && words.count > 0)
		error = interpret(invocation, &words);
	while (words.count > 0)
		free(words.texts[--words.count]);
	return error;
}

struct invocation invocation_copy(const struct invocation *invocation)
{
	return (struct invocation){
		.command = invocation->command,
		.argument = invocation->argument ? xstrdup(invocation->argument) : NULL,
		.value = invocation->value ? xstrdup(invocation->value) : NULL,
	};
}

void invocation_free(struct invocation *invocation)
{
	free(invocation->argument);
	free(invocation->value);
	*invocation = (struct invocation){ 0 };
}
