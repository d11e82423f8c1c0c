/* Settings, statement names with their undo log, and a backend's cache. */
#include "../unit.h"
#include "link/statement_cache.h"
#include "session/settings.h"
#include "session/statement_names.h"
#include "wire/writer.h"

static struct statement *statement_of(const char *sql)
{
	return statement_new(span_of(sql), NO_PARAMETER_TYPES, (struct sql_dialect){ 0 });
}

static void put(struct names *names, struct undo *undo, const char *name, const char *sql)
{
	names_put(names, undo, binding_new(span_of(name), statement_of(sql)));
}

static const char *sql_of(const struct names *names, const char *name)
{
	const struct binding *binding = names_find(names, span_of(name));

	return binding ? binding->statement->sql.data : "none";
}

static void a_change_of_settings_leaves_other_holders_alone(void **state)
{
	struct settings *mine = NULL, *shared = NULL;

	(void)state;
	settings_put(&mine, "work_mem", "1MB");
	settings_assign(&shared, mine);
	settings_put(&mine, "work_mem", "2MB");
	assert_string_equal(settings_get(shared, "work_mem"), "1MB");
	assert_string_equal(settings_get(mine, "work_mem"), "2MB");
	settings_put(&mine, "work_mem", NULL);
	assert_true(settings_equal(mine, NULL));
	settings_release(mine);
	settings_release(shared);
}

static void settings_are_equal_in_any_order_and_empty_is_not_absent(void **state)
{
	struct settings *one = NULL, *other = NULL;

	(void)state;
	settings_put(&one, "a.b", "");
	settings_put(&one, "a", "1");
	settings_put(&other, "a", "1");
	assert_false(settings_equal(one, other));
	settings_put(&other, "a.b", "");
	assert_true(settings_equal(one, other));
	settings_release(one);
	settings_release(other);
}

static void the_context_follows_the_search_path_and_not_the_application(void **state)
{
	struct settings *set = NULL;

	(void)state;
	settings_put(&set, "search_path", "a");

	uint64_t context = set->context;
	settings_put(&set, "application_name", "shop");
	assert_int_equal(set->context, context);
	settings_put(&set, "search_path", "b");
	assert_int_not_equal(set->context, context);
	settings_release(set);
}

static void names_are_compared_by_their_first_63_bytes(void **state)
{
	struct names names = { 0 };
	char *one = xasprintf("%063d1", 0), *same = xasprintf("%063d2", 0);

	(void)state;
	put(&names, NULL, one, "SELECT 1");
	assert_string_equal(sql_of(&names, same), "SELECT 1");
	same[62] = '9';
	assert_string_equal(sql_of(&names, same), "none");
	names_free(&names);
	free(one);
	free(same);
}

static void changes_of_names_can_be_undone_and_redone(void **state)
{
	struct names names = { 0 };
	struct undo undo = { 0 }, redo = { 0 };

	(void)state;
	put(&names, NULL, "a", "SELECT 1");
	put(&names, NULL, "", "SELECT 2");

	size_t bytes = names.bytes;
	names_remove_all(&names, &undo);
	put(&names, &undo, "b", "SELECT 333");
	assert_string_equal(sql_of(&names, ""), "SELECT 2");

	undo_all(&undo, &names, &redo);
	assert_string_equal(sql_of(&names, "a"), "SELECT 1");
	assert_string_equal(sql_of(&names, "b"), "none");
	assert_int_equal(names.bytes, bytes);

	undo_all(&redo, &names, NULL);
	assert_string_equal(sql_of(&names, "a"), "none");
	assert_string_equal(sql_of(&names, "b"), "SELECT 333");
	undo_forget(&undo);
	undo_forget(&redo);
	names_free(&names);
}

static void a_failure_undoes_only_what_was_sent_after_it(void **state)
{
	struct names names = { 0 };
	struct undo undo = { 0 };

	(void)state;
	put(&names, &undo, "a", "SELECT 1");

	size_t mark = undo_mark(&undo);
	names_remove(&names, &undo, span_of("a"));
	put(&names, &undo, "a", "SELECT 2");
	undo_unconfirmed(&undo, &names, mark);
	assert_string_equal(sql_of(&names, "a"), "SELECT 1");
	undo_forget(&undo);
	names_free(&names);
}

static uint64_t fill(struct cache *cache, struct statement *statement, uint64_t context)
{
	struct slot *slot = cache_add(cache, (struct slot_key){ statement, context });
	uint64_t number = slot->number;

	cache_settle(cache, slot, statement, 2);
	return number;
}

static void the_cache_closes_its_least_recently_used_slot(void **state)
{
	struct statement *statement = statement_of("SELECT 1");
	struct cache cache;
	uint64_t closed;

	(void)state;
	cache_init(&cache);
	fill(&cache, statement, 1);

	uint64_t second = fill(&cache, statement, 2);
	assert_non_null(cache_find(&cache, (struct slot_key){ statement, 1 }, 0));
	fill(&cache, statement, 3);
	assert_null(cache_find(&cache, (struct slot_key){ statement, 2 }, 0));
	assert_true(cache_take_unwanted(&cache, &closed));
	assert_int_equal(closed, second);
	assert_false(cache_take_unwanted(&cache, &closed));
	cache_clear(&cache);
	statement_release(statement);
}

static void a_slot_whose_parse_is_under_way_is_not_evicted(void **state)
{
	struct statement *statement = statement_of("SELECT 1");
	struct cache cache;

	(void)state;
	cache_init(&cache);

	struct slot *pending = cache_add(&cache, (struct slot_key){ statement, 0 });
	for (uint64_t context = 1; context < 5; context++)
		fill(&cache, statement, context);
	cache_evict_all(&cache);
	assert_ptr_equal(cache_find(&cache, (struct slot_key){ statement, 0 }, 0), pending);
	cache_evict(&cache, pending);
	cache_clear(&cache);
	statement_release(statement);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_change_of_settings_leaves_other_holders_alone),
		cmocka_unit_test(settings_are_equal_in_any_order_and_empty_is_not_absent),
		cmocka_unit_test(the_context_follows_the_search_path_and_not_the_application),
		cmocka_unit_test(names_are_compared_by_their_first_63_bytes),
		cmocka_unit_test(changes_of_names_can_be_undone_and_redone),
		cmocka_unit_test(a_failure_undoes_only_what_was_sent_after_it),
		cmocka_unit_test(the_cache_closes_its_least_recently_used_slot),
		cmocka_unit_test(a_slot_whose_parse_is_under_way_is_not_evicted),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
