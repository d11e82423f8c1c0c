#include "hazard/map.h"

#include "hazard/records.h"

struct hazard_map *hazard_map_retain(struct hazard_map *map)
{
	if (map)
		atomic_fetch_add_explicit(&map->refs, 1, memory_order_relaxed);
	return map;
}

void hazard_map_release(struct hazard_map *map)
{
	if (!map || atomic_fetch_sub_explicit(&map->refs, 1, memory_order_acq_rel) > 1)
		return;
	for (size_t i = 0; i < map->entry_count; i++) {
		for (unsigned k = 0; k < map->entries[i].setter_count; k++)
			free(map->entries[i].setters[k].prefix);
		free(map->entries[i].setters);
	}
	for (unsigned i = 0; i < map->setting_count; i++)
		free(map->settings[i]);
	free(map->percent_type_tables);
	free(map->entries);
	free(map->routine_names);
	free(map);
}

const struct hazard_entry *hazard_map_find(const struct hazard_map *map,
                                           const struct sql_mention *mention)
{
	uint64_t key = key_of_mention(mention);

	if (map->entry_count == 0)
		return NULL;
	return bsearch(&key, map->entries, map->entry_count, sizeof(*map->entries), compare_keys);
}

bool hazard_map_has_routine(const struct hazard_map *map, uint32_t call)
{
	return map->routine_count > 0 &&
	       bsearch(&call, map->routine_names, map->routine_count, sizeof(call), compare_calls);
}

bool hazard_add(struct hazard *to, const struct hazard *more)
{
	uint64_t added = (more->flags & ~to->flags) | (more->traits & ~to->traits);

	to->flags |= more->flags;
	to->traits |= more->traits;
	for (size_t i = 0; i < COUNT_OF(to->settings); i++) {
		added |= more->settings[i] & ~to->settings[i];
		to->settings[i] |= more->settings[i];
	}
	return added;
}
