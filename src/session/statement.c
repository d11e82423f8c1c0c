#include "session/statement.h"

#include "wire/writer.h"

/* Most drivers replace the unnamed statement with each query. One spare saves that allocation. */
enum {
	SPARE_CAPACITY = 2048,
	SMALLEST_CAPACITY = 128
};
static _Thread_local struct statement *spare;

void statement_table_init(struct statement_table *table)
{
	*table = (struct statement_table){ 0 };
	pthread_mutex_init(&table->lock, NULL);
}

void statement_table_destroy(struct statement_table *table)
{
	pthread_mutex_destroy(&table->lock);
}

void statement_spare_free(void)
{
	free(spare);
	spare = NULL;
}

static struct statement *allocate(size_t len)
{
	struct statement *statement = spare;
	size_t capacity = len < SMALLEST_CAPACITY ? SMALLEST_CAPACITY : len;

	if (statement && statement->capacity >= len) {
		capacity = statement->capacity;
		spare = NULL;
	} else {
		statement = xmalloc(sizeof(*statement) + capacity);
	}
	memset(statement, 0, sizeof(*statement));
	atomic_init(&statement->refs, 1);
	statement->capacity = capacity;
	return statement;
}

static void discard(struct statement *statement)
{
	if (statement->capacity > SPARE_CAPACITY) {
		free(statement);
		return;
	}
	free(spare);
	spare = statement;
}

static struct span put(char **at, struct span bytes)
{
	struct span copy = { *at, bytes.len };

	*at = mempcpy(*at, bytes.data, bytes.len);
	return copy;
}

/*
 * Makes a private statement. Its bytes begin with all that tells one Parse from another, which the
 * table uses as a key.
 */
static struct statement *create(struct span sql, struct span types, struct sql_dialect dialect,
                                bool from_sql)
{
	const char marks[] = { '\0', (char)dialect.charset, dialect.backslash_escapes, from_sql };
	size_t len = sql.len + sizeof(marks) + types.len;
	struct statement *statement = allocate(len);
	char *at = statement->bytes;

	statement->sql = put(&at, sql);
	put(&at, (struct span){ marks, sizeof(marks) });
	statement->description.types = put(&at, types);
	statement->request_len = len;
	statement->dialect = dialect;
	statement->from_sql = from_sql;

	struct sql_scanner scanner = { .text = statement->sql, .dialect = dialect };
	struct sql_statement second;
	bool found = sql_next_statement(&scanner, &statement->facts);

	if (found && from_sql) {
		scanner.at = statement->facts.body;
		found = sql_next_statement(&scanner, &statement->facts);
	}
	if (!found)
		statement->facts = (struct sql_statement){ .kind = SQL_OTHER };
	else if (sql_has_more(&scanner) && sql_next_statement(&scanner, &second))
		statement->facts = (struct sql_statement){ .kind = SQL_OTHER, .flags = SQL_UNSURE };
	return statement;
}

struct statement *statement_new(struct span sql, struct span types, struct sql_dialect dialect)
{
	return create(sql, types, dialect, false);
}

struct statement *statement_new_from_sql(struct span sql, struct sql_dialect dialect)
{
	return create(sql, NO_PARAMETER_TYPES, dialect, true);
}

struct statement *statement_new_lost(void)
{
	struct statement *statement =
		statement_new(span_of(""), NO_PARAMETER_TYPES, (struct sql_dialect){ 0 });

	statement->text_lost = true;
	statement->facts.flags = SQL_UNSURE;
	return statement;
}

struct statement *statement_retain(struct statement *statement)
{
	if (statement)
		atomic_fetch_add_explicit(&statement->refs, 1, memory_order_relaxed);
	return statement;
}

/* Drops a reference and returns true, unless that reference is the last. */
static bool release_shared(struct statement *statement)
{
	unsigned refs = atomic_load(&statement->refs);

	while (refs > 1) {
		if (atomic_compare_exchange_weak(&statement->refs, &refs, refs - 1))
			return true;
	}
	return false;
}

void statement_release(struct statement *statement)
{
	if (!statement || release_shared(statement))
		return;

	struct statement_table *table = statement->table;
	if (!table) {
		discard(statement);
		return;
	}

	/* The last reference goes under the lock, where a look-up may just have added another. */
	pthread_mutex_lock(&table->lock);
	bool last = atomic_fetch_sub(&statement->refs, 1) == 1;
	if (last) {
		map_remove(&table->by_identity, &statement->identity);
		if (map_find(&table->by_request, statement->request.key) == &statement->request)
			map_remove(&table->by_request, &statement->request);
	}
	pthread_mutex_unlock(&table->lock);
	if (last)
		free(statement);
}

static struct span request_of(const struct statement *statement)
{
	return (struct span){ statement->bytes, statement->request_len };
}

static struct statement *describe(const struct statement *statement, struct description description)
{
	size_t len = statement->request_len + description.types.len + sizeof(description.columns);
	struct statement *copy = xcalloc(1, sizeof(*copy) + len);
	char *at = copy->bytes;

	atomic_init(&copy->refs, 1);
	copy->from_sql = statement->from_sql;
	copy->dialect = statement->dialect;
	copy->facts = statement->facts;
	copy->capacity = len;
	copy->request_len = statement->request_len;
	copy->sql = span_head(put(&at, request_of(statement)), statement->sql.len);
	copy->description.types = put(&at, description.types);
	copy->description.columns = description.columns;
	put(&at, (struct span){ (const char *)&description.columns, sizeof(description.columns) });
	return copy;
}

struct statement *statement_table_share(struct statement_table *table,
                                        const struct statement *statement,
                                        struct description description)
{
	struct statement *copy = describe(statement, description);
	struct span identity = { copy->bytes, copy->capacity };

	pthread_mutex_lock(&table->lock);
	struct statement *shared =
		map_get(&table->by_identity, identity, struct statement, identity);
	if (shared) {
		statement_retain(shared);
		free(copy);
	} else {
		shared = copy;
		shared->table = table;
		map_insert(&table->by_identity, &shared->identity, identity);
	}

	struct map_node *latest = map_find(&table->by_request, request_of(shared));
	if (latest)
		map_remove(&table->by_request, latest);
	map_insert(&table->by_request, &shared->request, request_of(shared));
	pthread_mutex_unlock(&table->lock);
	return shared;
}

bool statement_table_has_request(struct statement_table *table, const struct statement *statement)
{
	pthread_mutex_lock(&table->lock);
	bool is_known = map_find(&table->by_request, request_of(statement));
	pthread_mutex_unlock(&table->lock);
	return is_known;
}
