#include <stdio.h>

#include "../unit.h"
#include "base/buf.h"
#include "base/map.h"

static void a_buffer_gives_back_its_bytes_in_order(void **state)
{
	struct buf buf = { 0 };
	unsigned seed = 1;
	size_t written = 0, read = 0;

	(void)state;
	for (int round = 0; round < 2000; round++) {
		for (int count = rand_r(&seed) % 700; count > 0; count--)
			buf_append_byte(&buf, (char)(written++ % 101));

		struct span taken = span_head(buf_span(&buf), rand_r(&seed) % 700);
		for (size_t at = 0; at < taken.len; at++)
			assert_int_equal(taken.data[at], read++ % 101);
		buf_consume(&buf, taken.len);
		assert_int_equal(buf_len(&buf), written - read);
	}
	buf_release(&buf);
}

static void a_buffer_formats_text_of_any_length(void **state)
{
	struct buf buf = { 0 };

	(void)state;
	assert_string_equal(buf_string(&buf), "");
	buf_printf(&buf, "ab%05000d", 7);
	assert_int_equal(strlen(buf_string(&buf)), 5002);
	buf_consume(&buf, 1);
	buf_truncate(&buf, 2);
	assert_string_equal(buf_string(&buf), "b0");
	buf_release(&buf);
}

struct item {
	char key[8];
	struct map_node node;
};

static void a_map_finds_what_it_holds_and_nothing_else(void **state)
{
	static struct item items[1000];
	struct map map = { 0 };
	size_t visited = 0;

	(void)state;
	for (unsigned at = 0; at < COUNT_OF(items); at++) {
		snprintf(items[at].key, sizeof(items[at].key), "%u", at);
		map_insert(&map, &items[at].node, span_of(items[at].key));
	}
	for (size_t at = 0; at < COUNT_OF(items); at += 2)
		map_remove(&map, &items[at].node);
	for (size_t at = 0; at < COUNT_OF(items); at++)
		assert_ptr_equal(map_get(&map, span_of(items[at].key), struct item, node),
		                 at % 2 ? &items[at] : NULL);
	map_each(node, &map) {
		map_remove(&map, node);
		visited++;
	}
	assert_int_equal(visited, 500);
	assert_null(map.buckets);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_buffer_gives_back_its_bytes_in_order),
		cmocka_unit_test(a_buffer_formats_text_of_any_length),
		cmocka_unit_test(a_map_finds_what_it_holds_and_nothing_else),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
