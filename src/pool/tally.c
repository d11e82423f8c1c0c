#include "pool/tally.h"

static struct map databases, users;
static atomic_uint holds_on_all;

const struct map *tally_map(enum tally_kind kind)
{
	return kind == TALLY_DATABASE ? &databases : &users;
}

/* `size` is the size of the struct that starts with the tally. */
static struct tally *retain_tally(struct map *map, const char *name, size_t size)
{
	struct tally *tally = map_get(map, span_of(name), struct tally, node);

	if (!tally) {
		tally = xcalloc(1, size);
		tally->name = xstrdup(name);
		map_insert(map, &tally->node, span_of(tally->name));
	}
	tally->refs++;
	return tally;
}

static void release_tally(struct map *map, struct tally *tally)
{
	if (--tally->refs > 0)
		return;
	map_remove(map, &tally->node);
	free(tally->name);
	free(tally);
}

struct tally *user_tally_retain(const char *name)
{
	return retain_tally(&users, name, sizeof(struct tally));
}

void user_tally_release(struct tally *user)
{
	release_tally(&users, user);
}

struct database *database_retain(const char *name, const struct config_database *entry)
{
	struct database *database =
		(struct database *)retain_tally(&databases, name, sizeof(*database));

	if (database->tally.refs == 1) {
		lanes_init(&database->lanes);
		database->is_automatic = entry && entry->is_fallback;
	}
	return database;
}

void database_release(struct database *database)
{
	if (database->tally.refs == 1)
		lanes_destroy(&database->lanes);
	release_tally(&databases, &database->tally);
}

struct database *database_find(const char *name)
{
	return map_get(&databases, span_of(name), struct database, tally.node);
}

unsigned database_holds(const struct database *database)
{
	return database ? database->holds : holds_on_all;
}

void database_set_hold(struct database *database, enum hold hold, bool is_on)
{
	unsigned before = database_holds(database);
	unsigned after = is_on ? before | hold : before & ~hold;

	if (!database) {
		holds_on_all = after;
		return;
	}
	database->tally.refs += after != 0;
	database->tally.refs -= before != 0;
	database->holds = after;
}
