#include "../unit.h"
#include "base/buf.h"
#include "base/comma_list.h"

static void assert_items(struct comma_list list, const char *expected)
{
	struct buf items = { 0 };

	for (struct span item; comma_list_next(&list, &item);)
		buf_printf(&items, "[%.*s]", (int)item.len, item.data);
	assert_string_equal(buf_string(&items), expected);
	buf_release(&items);
}

static void words_end_at_blanks_and_are_never_empty(void **state)
{
	(void)state;
	assert_items(comma_list_words(""), "");
	assert_items(comma_list_words(" ,a b,,\tc, "), "[a][b][c]");
}

static void fields_are_trimmed_and_may_be_empty(void **state)
{
	(void)state;
	assert_items(comma_list_fields(""), "[]");
	assert_items(comma_list_fields(" ,a b ,,\tc, "), "[][a b][][c][]");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(words_end_at_blanks_and_are_never_empty),
		cmocka_unit_test(fields_are_trimmed_and_may_be_empty),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
