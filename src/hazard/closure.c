/*
 * Makes a map from the records of a whole database: whatever names or fires a hazard takes it on.
 * A node only gains bits, so it changes a bounded number of times, and the work is linear.
 */
#include "hazard/records.h"

#include "base/hash.h"
#include "base/map.h"
#include "hazard/queries.h"
#include "sql/unquote.h"

enum {
	/* How many routines may pass a setting's name on, one to the next. */
	MAX_SETTER_DEPTH = 8
};

struct node {
	struct map_node by_key;
	struct hazard_entry entry;
	uint64_t name; /* the hash of a routine's name */
	uint8_t marks; /* enum routine_mark */
	bool is_queued;
};

struct edge {
	uint64_t from, to;
	uint32_t next; /* the next edge in the hash chain of `to`, counted from 1 */
};

struct graph {
	const struct span *chunks;
	size_t chunk_count;
	struct hazard_map *map;
	struct map nodes;
	struct buf edges, queue, denied, routine_names;
	uint32_t *heads, head_count;
	bool has_new_setters, is_too_deep;
};

static struct node *find_node(const struct graph *graph, uint64_t key)
{
	return map_get(&graph->nodes, ((struct span){ (const char *)&key, sizeof(key) }),
	               struct node, by_key);
}

static struct node *make_node(struct graph *graph, uint64_t key)
{
	struct node *node = find_node(graph, key);

	if (!node) {
		node = xcalloc(1, sizeof(*node));
		node->entry.key = key;
		map_insert(&graph->nodes, &node->by_key,
		           (struct span){ (const char *)&node->entry.key, sizeof(key) });
	}
	return node;
}

static void add_hazard(struct graph *graph, uint64_t key, const struct hazard *hazard)
{
	struct node *node = make_node(graph, key);
	struct hazard *own = &node->entry.hazard;

	if (!hazard_add(own, hazard))
		return;
	if ((node->marks & ROUTINE_IMMUTABLE) &&
	    ((own->traits & HAZARD_READS_STATE) || (own->flags & SQL_COMPUTED)))
		own->traits |= HAZARD_FOLDS_STATE;
	if (!node->is_queued)
		buf_append(&graph->queue, &key, sizeof(key));
	node->is_queued = true;
}

static void seed(struct graph *graph, uint64_t key, uint32_t flags, uint32_t traits)
{
	add_hazard(graph, key, &(struct hazard){ .flags = flags, .traits = traits });
}

static void add_edge(struct graph *graph, uint64_t from, uint64_t to)
{
	buf_append(&graph->edges, &(struct edge){ from, to, 0 }, sizeof(struct edge));
	if (graph->map->lacks_routines && node_type_of(to) == NODE_ROUTINE &&
	    to >= node_key(NODE_ROUTINE, FIRST_USER_OID))
		seed(graph, to, HAZARD_UNKNOWN_FLAGS, 0);
}

static bool has_hash(const struct buf *hashes, uint64_t hash)
{
	const uint64_t *all = (const uint64_t *)hashes->data;

	for (size_t i = 0; i < buf_len(hashes) / sizeof(hash); i++) {
		if (all[i] == hash)
			return true;
	}
	return false;
}

static void add_routine(struct graph *graph, const struct record *record)
{
	struct node *node = make_node(graph, record->node);
	uint32_t call = (uint32_t)record->other | 1;

	node->name = record->other;
	node->marks = record->marks;
	graph->map->routines_keep_plans |= record->marks & ROUTINE_KEEPS_PLANS;
	buf_append(&graph->routine_names, &call, sizeof(call));
	if (has_hash(&graph->denied, record->other))
		seed(graph, record->node, SQL_OUTLIVES_ROLLBACK, 0);
	if (record->marks & ROUTINE_KNOWN) {
		/* A built-in takes the seeds of its name, such as HAZARD_READS_STATE. */
		add_edge(graph, record->node, node_key(NODE_CALL, record->other));
		return;
	}
	add_edge(graph, node_key(NODE_CALL, record->other), record->node);
	if (record->marks & ROUTINE_TAKES_ROW)
		add_edge(graph, node_key(NODE_ATTRIBUTE, record->other), record->node);
}

static void add_table(struct graph *graph, uint64_t oid, uint64_t name)
{
	for (unsigned use = 0; use <= NODE_INSERT; use++) {
		add_edge(graph, node_key(NODE_READ + use, name),
		         node_key(NODE_TABLE_READ + use, oid));
		if (use > 0)
			add_edge(graph, node_key(NODE_TABLE_READ + use, oid),
			         node_key(NODE_TABLE_READ + use - 1, oid));
	}
}

static void take_record(struct graph *graph, const struct record *record, struct span text)
{
	(void)text;
	switch (record->type) {
	case RECORD_EDGE:
		add_edge(graph, record->node, record->other);
		graph->map->has_event_triggers |= record->node == NODE_DDL;
		break;
	case RECORD_SEED:
		seed(graph, record->node, record->other >> 32, (uint32_t)record->other);
		break;
	case RECORD_ROUTINE:
		add_routine(graph, record);
		break;
	case RECORD_TABLE:
		add_table(graph, record->node, record->other);
		break;
	case RECORD_CACHED_SEQUENCE:
		graph->map->caches_sequences = true;
		break;
	default:
		break;
	}
}

static void each_record(struct graph *graph,
                        void (*visit)(struct graph *, const struct record *, struct span text))
{
	struct record record;
	struct span text;

	for (size_t i = 0; i < graph->chunk_count; i++) {
		for (struct span rest = graph->chunks[i]; records_next(&rest, &record, &text);)
			visit(graph, &record, text);
	}
}

/* False if the map has no room for another name. */
static bool put_setting(struct hazard_map *map, struct hazard *hazard, const char *name)
{
	unsigned index = 0;

	while (index < map->setting_count && strcmp(map->settings[index], name) != 0)
		index++;
	if (index == HAZARD_SETTINGS)
		return false;
	if (index == map->setting_count)
		map->settings[map->setting_count++] = xstrdup(name);
	hazard->settings[index / 64] |= (uint64_t)1 << index % 64;
	return true;
}

static void add_setting(struct graph *graph, uint64_t key, const char *name)
{
	struct hazard hazard = { .flags = flags_of_setting(name) };

	if (!put_setting(graph->map, &hazard, name))
		hazard.traits = HAZARD_SETS_UNNAMED;
	add_hazard(graph, key, &hazard);
}

/* A routine that reaches unknown code may hand that code any name in its own source. */
static void give_guess_to_routine(struct graph *graph, const struct record *record,
                                  struct span name)
{
	const struct node *node =
		record->type == RECORD_GUESS ? find_node(graph, record->node) : NULL;
	struct hazard hazard = { 0 };

	if (node && (node->entry.hazard.flags & SQL_OPAQUE) &&
	    put_setting(graph->map, &hazard, name.data))
		add_hazard(graph, record->node, &hazard);
}

static void give_guess_to_map(struct graph *graph, const struct record *record, struct span name)
{
	if (record->type == RECORD_GUESS)
		put_setting(graph->map, &graph->map->guessed, name.data);
}

static void add_setter(struct graph *graph, uint64_t key, unsigned position, const char *prefix)
{
	struct hazard_entry *entry = &make_node(graph, key)->entry;

	for (unsigned i = 0; i < entry->setter_count; i++) {
		if (entry->setters[i].position == position &&
		    strcmp(entry->setters[i].prefix, prefix) == 0)
			return;
	}
	if (entry->setter_count == HAZARD_SETTERS || graph->is_too_deep) {
		seed(graph, key, 0, HAZARD_SETS_UNNAMED);
		return;
	}
	if (!entry->setters)
		entry->setters = xcalloc(HAZARD_SETTERS, sizeof(*entry->setters));
	entry->setters[entry->setter_count++] = (struct hazard_setter){ position, xstrdup(prefix) };
	graph->has_new_setters = true;
}

/* The caller names the setting, passes on a name that it was given, or computes one. */
static void follow_setter(struct graph *graph, uint64_t caller, struct hazard_setter setter,
                          struct span arguments)
{
	for (unsigned i = 0; i < setter.position && arguments.len > 0; i++)
		arguments = span_after(arguments, strlen(arguments.data + 1) + 2);

	unsigned kind = arguments.len ? (unsigned char)*arguments.data : ARGUMENT_COMPUTED;
	if (kind > HAZARD_ARGUMENTS) {
		seed(graph, caller, 0, kind == ARGUMENT_COMPUTED ? HAZARD_SETS_UNNAMED : 0);
		return;
	}

	char *name = xasprintf("%s%s", setter.prefix, arguments.data + 1);
	unquote_fold(name, SQL_ENCODING_SAFE);
	if (kind == ARGUMENT_CONSTANT) {
		add_setting(graph, caller, name);
	} else {
		add_setter(graph, caller, kind - 1, name);
		add_setter(graph, node_key(NODE_CALL, make_node(graph, caller)->name), kind - 1,
		           name);
	}
	free(name);
}

static void follow_call(struct graph *graph, const struct record *record, struct span arguments)
{
	const struct node *callee =
		record->type == RECORD_CALL ? find_node(graph, record->other) : NULL;

	for (unsigned i = 0; callee && i < callee->entry.setter_count; i++)
		follow_setter(graph, record->node, callee->entry.setters[i], arguments);
}

static void resolve_setting_names(struct graph *graph)
{
	add_setter(graph, NODE_SET_CONFIG, 0, "");
	for (unsigned depth = 0; graph->has_new_setters; depth++) {
		graph->has_new_setters = false;
		graph->is_too_deep = depth == MAX_SETTER_DEPTH;
		each_record(graph, follow_call);
	}
}

static uint32_t *head_of(const struct graph *graph, uint64_t key)
{
	return &graph->heads[hash_mix(0, key) % graph->head_count];
}

/* A computed name may stand for another table, so what would pin only retires the backend. */
static void add_to_any_table(struct graph *graph, struct hazard hazard)
{
	if (hazard.flags & (SQL_LOADS | SQL_STARTS_BACKUP))
		hazard.traits |= HAZARD_SPENDS_BACKEND;
	if (hazard.traits & HAZARD_SETS_UNNAMED)
		hazard.flags |= SQL_OPAQUE;
	hazard.flags &= ~(SQL_LOADS | SQL_STARTS_BACKUP);
	hazard.traits &= ~HAZARD_SETS_UNNAMED;
	add_hazard(graph, NODE_ANY_TABLE, &hazard);
}

static void index_edges(struct graph *graph)
{
	struct edge *edges = (struct edge *)graph->edges.data;
	uint32_t count = (uint32_t)(buf_len(&graph->edges) / sizeof(*edges));

	graph->head_count = count + 1;
	graph->heads = xcalloc(graph->head_count, sizeof(*graph->heads));
	for (uint32_t i = 0; i < count; i++) {
		edges[i].next = *head_of(graph, edges[i].to);
		*head_of(graph, edges[i].to) = i + 1;
	}
}

static void spread(struct graph *graph)
{
	const struct edge *edges = (const struct edge *)graph->edges.data;

	for (uint64_t key; buf_len(&graph->queue) > 0;) {
		memcpy(&key, buf_span(&graph->queue).data, sizeof(key));
		buf_consume(&graph->queue, sizeof(key));

		struct node *node = make_node(graph, key);
		node->is_queued = false;
		/* The computed name in row.%I may be that of a routine that takes the row. */
		if (node_type_of(key) == NODE_TABLE_INSERT || node_type_of(key) == NODE_ATTRIBUTE)
			add_to_any_table(graph, node->entry.hazard);
		for (uint32_t at = *head_of(graph, key); at > 0; at = edges[at - 1].next) {
			if (edges[at - 1].to == key)
				add_hazard(graph, edges[at - 1].from, &node->entry.hazard);
		}
	}
}

static bool needs_entry(const struct hazard_entry *entry)
{
	struct hazard hazard = entry->hazard;

	/* Any INSERT is taken to draw from a sequence, so a serial column needs no entry. */
	if (node_type_of(entry->key) == NODE_INSERT)
		hazard.flags &= ~(SQL_MAY_NEXTVAL | SQL_NEXTVAL);
	return (node_type_of(entry->key) <= NODE_ATTRIBUTE || entry->key == NODE_DDL) &&
	       (entry->setter_count > 0 || !hazard_is_harmless(&hazard));
}

static void publish(struct graph *graph)
{
	struct hazard_map *map = graph->map;
	struct buf entries = { 0 };

	map->always = make_node(graph, NODE_ALWAYS)->entry.hazard;
	map->on_ddl = make_node(graph, NODE_DDL)->entry.hazard;
	map->on_login = make_node(graph, NODE_LOGIN)->entry.hazard;
	map->any_table = make_node(graph, NODE_ANY_TABLE)->entry.hazard;
	map_each(by_key, &graph->nodes) {
		struct node *node = CONTAINER_OF(by_key, struct node, by_key);

		if (!(node->marks & ROUTINE_KNOWN))
			hazard_add(&map->anything, &node->entry.hazard);
		if (needs_entry(&node->entry)) {
			buf_append(&entries, &node->entry, sizeof(node->entry));
		} else {
			for (unsigned i = 0; i < node->entry.setter_count; i++)
				free(node->entry.setters[i].prefix);
			free(node->entry.setters);
		}
		map_remove(&graph->nodes, by_key);
		free(node);
	}

	struct span listed = buf_span(&entries), names = buf_span(&graph->routine_names);
	map->entries = (struct hazard_entry *)xmemdup(listed.data, listed.len);
	map->entry_count = listed.len / sizeof(*map->entries);
	qsort(map->entries, map->entry_count, sizeof(*map->entries), compare_keys);
	map->routine_names = (uint32_t *)xmemdup(names.data, names.len);
	map->routine_count = names.len / sizeof(*map->routine_names);
	qsort(map->routine_names, map->routine_count, sizeof(*map->routine_names), compare_calls);
	buf_release(&entries);
}

static void seed_names(struct graph *graph, const char *denied)
{
	struct span name;

	for (struct comma_list rest = comma_list_words(denied);
	     queries_next_function(&rest, &name);) {
		uint64_t hash = sql_name_hash(name, SQL_ENCODING_SAFE);

		buf_append(&graph->denied, &hash, sizeof(hash));
		seed(graph, node_key(NODE_CALL, hash), SQL_OUTLIVES_ROLLBACK, 0);
	}
	for (struct comma_list rest = comma_list_words(STATE_READERS);
	     queries_next_function(&rest, &name);) {
		uint64_t hash = sql_name_hash(name, SQL_ENCODING_SAFE);

		seed(graph, node_key(NODE_CALL, hash), 0, HAZARD_READS_STATE);
		seed(graph, node_key(NODE_READ, hash), 0, HAZARD_READS_STATE);
	}
}

struct hazard_map *closure_build(const struct span *chunks, size_t count, const char *denied,
                                 bool lacks_routines)
{
	static atomic_uint last_serial;
	struct graph graph = { chunks, count, .map = xcalloc(1, sizeof(struct hazard_map)) };

	atomic_init(&graph.map->refs, 1);
	graph.map->serial = atomic_fetch_add(&last_serial, 1) + 1;
	graph.map->lacks_routines = lacks_routines;
	seed_names(&graph, denied);
	each_record(&graph, take_record);
	resolve_setting_names(&graph);
	index_edges(&graph);
	spread(&graph);
	/* Guesses come last, so that they never take the place of a name that is certain. */
	each_record(&graph, give_guess_to_routine);
	spread(&graph);
	each_record(&graph, give_guess_to_map);
	publish(&graph);

	free(graph.heads);
	buf_release(&graph.edges);
	buf_release(&graph.queue);
	buf_release(&graph.denied);
	buf_release(&graph.routine_names);
	return graph.map;
}
