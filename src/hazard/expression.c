/*
 * Judges a stored expression or query from its pg_node_tree text, which unlike pg_get_expr() takes
 * no lock, and unlike pg_depend names built-in functions too. The text looks like
 *
 *   {FUNCEXPR :funcid 2078 ... :args ({CONST :consttype 25 ... :constvalue 7 [ 28 0 0 0 ... ]} ...
 */
#include "hazard/records.h"

#include "sql/unquote.h"
#include "wire/reader.h"

enum {
	SET_CONFIG_OID = 2078,
	TEXT_HEADER_LEN = 4,
	/* Keeps the rereading of calls that lie within one another linear. */
	MAX_ARGUMENT_BYTES = 64 * 1024,
};

static bool is_among(char byte, const char *bytes)
{
	return byte && strchr(bytes, byte);
}

/* A bracket, or a run of anything else in which a backslash escapes. Empty at the end. */
static struct span read_token(struct reader *tree)
{
	while (tree->rest.len && is_among(*tree->rest.data, " \n\t"))
		read_u8(tree);

	struct span rest = tree->rest;
	size_t len = 0;

	while (len < rest.len && !is_among(rest.data[len], " \n\t(){}"))
		len += rest.data[len] == '\\' ? 2 : 1;
	return read_bytes(tree, span_head(rest, len ? len : 1).len);
}

static uint32_t number_of(struct span token)
{
	bool is_negative = span_starts_with(token, "-");
	uint32_t number = 0;

	for (size_t i = is_negative; i < token.len; i++)
		number = number * 10 + (uint32_t)(token.data[i] - '0');
	return is_negative ? 0 - number : number;
}

/* Takes the rest of a node whose opening brace has been read. */
static struct span read_node(struct reader *tree)
{
	struct span start = tree->rest;

	for (size_t depth = 1; depth > 0 && tree->rest.len > 0;) {
		struct span token = read_token(tree);

		depth += span_is(token, "{");
		depth -= span_is(token, "}");
	}
	return span_head(start, start.len - tree->rest.len);
}

/* The text that follows the first `field` in a node. Empty if the node has no such field. */
static struct reader find_field(struct span node, const char *field)
{
	struct reader tree = reader_of(node);

	while (tree.rest.len > 0 && !span_is(read_token(&tree), field))
		continue;
	return tree;
}

static struct span value_of(struct span node, const char *field)
{
	struct reader tree = find_field(node, field);

	return read_token(&tree);
}

/* A boolean is given as "true" or "false", and anything else as if it were text. */
static void read_constant(struct span node, struct sql_value *value)
{
	struct reader tree = find_field(node, ":constvalue");
	uint32_t len = number_of(read_token(&tree));
	bool is_true = false;

	if (!span_is(read_token(&tree), "[") || len >= SQL_VALUE_SIZE)
		return;
	memset(value->text, 0, sizeof(value->text));

	struct span byte;
	for (uint32_t i = 0; (byte = read_token(&tree)).len && !span_is(byte, "]"); i++) {
		is_true |= number_of(byte) != 0;
		if (i >= TEXT_HEADER_LEN && i < len)
			value->text[i - TEXT_HEADER_LEN] = (char)number_of(byte);
	}
	unquote_fold(value->text, SQL_ENCODING_SAFE);
	value->known.text = len > 1 ? value->text : is_true ? "true" : "false";
}

static void read_argument(struct span node, struct sql_value *value)
{
	/* A cast that changes no byte, as from varchar to text. */
	if (span_starts_with(node, "RELABELTYPE :arg {"))
		node = span_after(node, strlen("RELABELTYPE :arg {"));
	if (span_starts_with(node, "CONST "))
		read_constant(node, value);
	else if (span_starts_with(node, "PARAM :paramkind 0 "))
		value->known.parameter = (uint16_t)number_of(value_of(node, ":paramid"));
}

static void judge_call(struct span rest, uint64_t node, uint32_t function, struct buf *records)
{
	struct reader tree = find_field(span_head(rest, MAX_ARGUMENT_BYTES), ":args");
	struct sql_value values[HAZARD_ARGUMENTS];
	struct sql_argument arguments[HAZARD_ARGUMENTS] = { 0 };
	bool has_more = span_is(read_token(&tree), "(");

	for (unsigned i = 0; has_more && i < HAZARD_ARGUMENTS; i++) {
		values[i].known = (struct sql_argument){ 0 };
		has_more = span_is(read_token(&tree), "{");
		if (has_more)
			read_argument(read_node(&tree), &values[i]);
		arguments[i] = values[i].known;
	}
	if (function == SET_CONFIG_OID)
		records_add_setting(records, node, arguments[0],
		                    arguments[2].text && strcmp(arguments[2].text, "true") == 0);
	else
		records_add_call(records, node, node_key(NODE_ROUTINE, function), arguments,
		                 HAZARD_ARGUMENTS);
}

static bool has_text(struct span tree, const char *text)
{
	return memmem(tree.data, tree.len, text, strlen(text)) != NULL;
}

/* Every table in a tree counts as the target of its strongest command. */
static enum node_type use_of_tables(struct span tree)
{
	if (has_text(tree, ":commandType 3") || has_text(tree, ":commandType 5"))
		return NODE_TABLE_INSERT;
	if (has_text(tree, ":commandType 2") || has_text(tree, ":commandType 4"))
		return NODE_TABLE_WRITE;
	return NODE_TABLE_READ;
}

static bool names_function(struct span field)
{
	return span_is(field, ":funcid") || span_is(field, ":opfuncid") ||
	       span_is(field, ":aggfnoid") || span_is(field, ":winfnoid");
}

void expression_judge(struct span text, uint64_t node, bool is_view, struct buf *records)
{
	enum node_type use = use_of_tables(text);
	struct reader tree = reader_of(text);

	while (tree.rest.len > 0) {
		struct span token = read_token(&tree);

		if (names_function(token)) {
			uint32_t function = number_of(read_token(&tree));

			records_add_edge(records, node, node_key(NODE_ROUTINE, function));
			if (span_is(token, ":funcid") &&
			    (function == SET_CONFIG_OID || function >= FIRST_USER_OID))
				judge_call(tree.rest, node, function, records);
		} else if (span_is(token, ":relid")) {
			uint64_t table = node_key(use, number_of(read_token(&tree)));

			/* The three nodes of a table have consecutive keys. */
			for (unsigned more = 0; more < (is_view ? 3 : 1); more++)
				records_add_edge(records, node + more, table + more);
		} else if (span_is(token, ":waitPolicy") && span_is(read_token(&tree), "1")) {
			records_add_seed(records, node, SQL_HOLDS, 0);
		} else if (span_is(token, TREE_OUTSIDE_EFFECT)) {
			records_add_seed(records, node, SQL_OUTLIVES_ROLLBACK, 0);
		} else if (span_is(token, "SQLVALUEFUNCTION")) {
			records_add_seed(records, node, 0, HAZARD_READS_STATE);
		}
	}
}
