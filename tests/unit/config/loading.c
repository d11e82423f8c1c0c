#include "loading.h"

#include <stdio.h>
#include <unistd.h>

#include "config/load_state.h"

static struct config *last_config;
static char *last_error;
static struct buf last_notes;
static char *paths[32];
static size_t path_count;

__attribute__((destructor)) static void remove_files(void)
{
	while (path_count)
		unlink(paths[--path_count]);
}

static void attempt(const struct config_source *source)
{
	config_release(last_config);
	free(last_error);
	last_error = NULL;
	last_config = config_load_from(source, &last_error);
}

static struct config_source source_of(const char *text, char *const *environment)
{
	if (!text)
		return (struct config_source){ .environment = environment };
	return (struct config_source){ "test.ini", span_of(text), environment };
}

const struct config *load_source(struct config_source source)
{
	attempt(&source);
	if (!last_config)
		fail_msg("refused: %s", last_error);
	return last_config;
}

const struct config *load_with(const char *text, char *const *environment)
{
	return load_source(source_of(text, environment));
}

const struct config *load(const char *text)
{
	return load_with(text, NULL);
}

const char *refusal_of(struct config_source source)
{
	attempt(&source);
	if (last_config)
		fail_msg("accepted: %s", source.text.data ? source.text.data : "the environment");
	return last_error;
}

const char *refusal_with(const char *text, char *const *environment)
{
	return refusal_of(source_of(text, environment));
}

const char *refusal(const char *text)
{
	return refusal_with(text, NULL);
}

const char *notes_of(const struct config *config)
{
	buf_clear(&last_notes);
	for (size_t at = 0; at < config->note_count; at++)
		buf_printf(&last_notes, "%s\n", config->notes[at].text);
	return buf_string(&last_notes);
}

void rewrite_file(const char *path, const char *text)
{
	FILE *file = fopen(path, "w");

	assert_non_null(file);
	fputs(text, file);
	assert_int_equal(fclose(file), 0);
}

const char *temporary_file(const char *text)
{
	char *path = xstrdup("/tmp/pgencore-test-XXXXXX");

	assert_true(path_count < COUNT_OF(paths));
	paths[path_count++] = path;
	assert_int_equal(close(mkstemp(path)), 0);
	rewrite_file(path, text);
	return path;
}

void assert_contains(const char *text, const char *part)
{
	if (!strstr(text, part))
		fail_msg("\"%s\" is not in \"%s\"", part, text);
}
