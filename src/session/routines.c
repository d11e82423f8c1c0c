#include "session/routines.h"

enum {
	QUIET_RUNS = 3,
	MAX_ROUTINES = 8192,
	MAX_CUSTOM_NAMES = 128
};

struct routine {
	struct map_node node;
	unsigned traits, quiet_runs;
	char name[];
};

void routines_init(struct routines *routines)
{
	*routines = (struct routines){ 0 };
	pthread_mutex_init(&routines->lock, NULL);
}

static void clear(struct routines *routines)
{
	map_each(node, &routines->by_name) {
		map_remove(&routines->by_name, node);
		free(CONTAINER_OF(node, struct routine, node));
	}
}

void routines_destroy(struct routines *routines)
{
	clear(routines);
	settings_release(routines->custom_names);
	pthread_mutex_destroy(&routines->lock);
}

static struct routine *find(struct routines *routines, const char *name)
{
	return map_get(&routines->by_name, span_of(name), struct routine, node);
}

unsigned routines_traits(struct routines *routines, const char *name)
{
	unsigned traits = ROUTINE_UNREAD | ROUTINE_UNPROVEN;

	pthread_mutex_lock(&routines->lock);
	const struct routine *routine = find(routines, name);
	if (routine)
		traits =
			routine->traits | (routine->quiet_runs < QUIET_RUNS ? ROUTINE_UNPROVEN : 0);
	pthread_mutex_unlock(&routines->lock);
	return traits;
}

void routines_learn(struct routines *routines, const char *name, unsigned traits)
{
	pthread_mutex_lock(&routines->lock);
	struct routine *routine = find(routines, name);
	if (!routine) {
		if (routines->by_name.count >= MAX_ROUTINES)
			clear(routines);
		routine = xcalloc(1, sizeof(*routine) + strlen(name) + 1);
		memcpy(routine->name, name, strlen(name) + 1);
		map_insert(&routines->by_name, &routine->node, span_of(routine->name));
	}
	routine->traits |= traits;
	pthread_mutex_unlock(&routines->lock);
}

void routines_ran_quietly(struct routines *routines, const char *name)
{
	pthread_mutex_lock(&routines->lock);
	struct routine *routine = find(routines, name);
	if (routine && routine->quiet_runs < QUIET_RUNS)
		routine->quiet_runs++;
	pthread_mutex_unlock(&routines->lock);
}

void routines_forget(struct routines *routines)
{
	pthread_mutex_lock(&routines->lock);
	clear(routines);
	pthread_mutex_unlock(&routines->lock);
}

void routines_add_custom_name(struct routines *routines, const char *name)
{
	pthread_mutex_lock(&routines->lock);
	if (settings_count(routines->custom_names) < MAX_CUSTOM_NAMES)
		settings_put(&routines->custom_names, name, "");
	pthread_mutex_unlock(&routines->lock);
}

struct settings *routines_custom_names(struct routines *routines)
{
	pthread_mutex_lock(&routines->lock);
	struct settings *names = settings_retain(routines->custom_names);
	pthread_mutex_unlock(&routines->lock);
	return names;
}
