/* Any user who may define a routine or a view writes what the hazard map is made from. */
#include "hazard/inventory.h"
#include "hazard/records.h"
#include "target.h"

static void judge_as_routine(struct span text, const char *kind, const char *name, uint32_t oid,
                             struct buf *records)
{
	routine_judge(&(struct row){ .id = FIRST_USER_OID + oid,
	                             .kind = span_of(kind),
	                             .name = span_of(name),
	                             .source = text,
	                             .parameters = span_of("k\nv"),
	                             .tree = text },
	              records);
}

static void judge_as_rows(struct span input)
{
	struct inventory *inventory = xcalloc(1, sizeof(*inventory));

	inventory_take_fingerprint(inventory, input, "");
	memset(inventory->asked, 0xff, sizeof(inventory->asked));
	if (inventory_take_rows(inventory, input))
		hazard_map_release(inventory_make_map(inventory, "f", true));
	inventory_destroy(inventory);
	free(inventory);
}

void target_run(struct span input)
{
	struct buf records = { 0 };

	judge_as_routine(input, "v-plpgsql", "f", 0, &records);
	judge_as_routine(input, "irsql", "g", 1, &records);
	judge_as_routine(input, "v-plperl", "h", 2, &records);
	judge_as_routine(input, "v-c", "i", 3, &records);

	struct span chunk = buf_span(&records);
	struct hazard_map *map = closure_build(&chunk, 1, "h", false);
	require(map->routine_count == 4);
	hazard_map_release(map);
	buf_release(&records);
	judge_as_rows(input);
}

void target_seeds(void)
{
	add_seed(BYTES("BEGIN PERFORM set_config('a.' || k, v, false), f(v, 'b'), g($1); END"));
	add_seed(BYTES(
		"BEGIN SELECT 1 INTO k; EXECUTE format('SET %I = %L', k, v) || quote_ident(k); END"));
	add_seed(BYTES("EXECUTE 'DO $$BEGIN EXECUTE k; LOAD ''x''; END$$'; TRUNCATE t CASCADE"));
	add_seed(BYTES("{FUNCEXPR :funcid 2078 :args ({CONST :constvalue 5 [ 20 0 0 0 97 ]} {PARAM "
	               ":paramkind 0 :paramid 1})} :funcid 16384 :relid 1 :commandType 3"));
	add_seed(BYTES("D\0\0\0\x2d\0\x08\0\0\0\1\1\0\0\0\1\1\0\0\0\0\0\0\0\5v-sql\0\0\0\0\0\0\0\0"
	               "\0\0\0\0\0\0\0\0"));
}
