/* docs/settings.md has, for each table, exactly the rows that the table gives, in its order. */
#include "../unit.h"
#include "config/keys.h"
#include "config/textfile.h"

static const char *const CLASS_NAMES[] = { "works", "not needed", "not built yet" };

static void append_values(struct buf *row, const struct field *field)
{
	static const char *const types[] = {
		[FIELD_BOOL] = "boolean", [FIELD_INT] = "number",
		[FIELD_MODE] = "octal",   [FIELD_SECONDS] = "seconds",
		[FIELD_SIZE] = "size",    [FIELD_MILLISECONDS] = "milliseconds",
		[FIELD_TEXT] = "text",
	};

	if (field->type != FIELD_ENUM)
		buf_append_text(row, types[field->type]);
	for (const struct choice *at = field->choices; at && at->name; at++)
		buf_printf(row, "%s%s%s", at == field->choices ? "" : ", ", at->name,
		           at->class == NOT_BUILT ? " (not built yet)" : "");
}

static void append_default(struct buf *row, const char *value)
{
	buf_printf(row, *value ? "`%s`" : "none", value);
}

static void append_row(struct buf *row, const struct field *field)
{
	buf_printf(row, "| `%s` | ", field->key);
	append_values(row, field);
	buf_append_text(row, " | ");
	append_default(row, field_default(field, false));
	if (field->pgbouncer_default) {
		buf_append_text(row, " / ");
		append_default(row, field->pgbouncer_default);
	}
	buf_printf(row, " | %s%s | %s |", CLASS_NAMES[field->class],
	           field->fixed ? ", restart" : "", field->description);
}

static void compare(const char *heading, const struct field *field)
{
	struct textfile page;
	struct buf row = { 0 };
	bool inside = false;
	char *error;

	assert_true(textfile_open(&page, SETTINGS_PAGE, &error));
	for (const char *line; (line = textfile_next(&page));) {
		if (span_starts_with(span_of(line), "## "))
			inside = strcmp(line, heading) == 0;
		if (!inside || !span_starts_with(span_of(line), "| `"))
			continue;
		if (!field->key) {
			fail_msg("line %u has no key in the table: %s", page.line, line);
			break;
		}
		buf_clear(&row);
		append_row(&row, field);
		if (strcmp(line, buf_string(&row)) != 0)
			fail_msg("line %u should read:\n%s", page.line, buf_string(&row));
		field++;
	}
	if (field->key)
		fail_msg("%s is missing under \"%s\"", field->key, heading);
	buf_release(&row);
	textfile_close(&page);
}

static void the_page_agrees_with_the_tables(void **state)
{
	(void)state;
	compare("## [pgencore] or [pgbouncer]", main_keys);
	compare("## [databases]", database_keys);
	compare("## [users]", user_keys);
	compare("## [peers]", peer_keys);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_page_agrees_with_the_tables),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
