#include "witness.h"

#include "base/hash.h"
#include "require.h"

struct witness *witness_new(const struct rig *rig)
{
	struct witness *witness = xcalloc(1, sizeof(*witness));

	model_init(&witness->direct, &witness->database, &witness->replies);
	witness->direct.defaults = rig->startup;
	return witness;
}

void witness_free(struct witness *witness)
{
	model_destroy(&witness->direct);
	buf_release(&witness->requests);
	buf_release(&witness->replies);
	free(witness);
}

/* The unnamed portal of a deferred BEGIN exists at other times than the client's would. */
static bool misuses_portal(const struct message *error)
{
	const char *sqlstate = error_field(error, 'C');

	return strcmp(sqlstate, "34000") == 0 || strcmp(sqlstate, "55000") == 0;
}

/*
 * Whether Describe may differ through the pooler: a deferred BEGIN has no portal, and a failed
 * block cannot prepare a statement again.
 */
static bool cannot_describe(const struct model *direct)
{
	const char *portal = settings_get(direct->portals, "");

	return direct->status == TXN_FAILED || (portal && strstr(portal, "BEGIN") == portal);
}

/*
 * Whether a failed commit may have cost a Query's last statement a tag that the pooler relies on.
 */
static bool loses_tag(struct span requests, const struct message *error)
{
	static const char *const words[] = { "RESET", "PREPARE", "DEALLOCATE" };

	for (size_t i = 0; span_starts_with(requests, "Q") && i < COUNT_OF(words); i++) {
		if (memmem(requests.data, requests.len, words[i], strlen(words[i])))
			return strcmp(error_field(error, 'C'), SQLSTATE_SERIALIZATION_FAILURE) == 0;
	}
	return false;
}

void witness_send(struct witness *witness, struct span requests)
{
	size_t before = buf_len(&witness->replies);
	struct message message;

	witness->has_parted |= span_starts_with(requests, "D") && cannot_describe(&witness->direct);
	buf_append_span(&witness->requests, requests);
	while (model_step(&witness->direct, &witness->requests))
		continue;
	witness->readies_may_vary |= memmem(requests.data, requests.len, "STDIN", 5) != NULL;
	for (struct span rest = requests; message_next(&rest, &message);) {
		bool is_simple = message.type == MSG_QUERY || message.type == MSG_FUNCTION_CALL;

		witness->readies_may_vary |= is_simple && witness->unsynced;
		witness->unsynced = !is_simple && message.type != MSG_SYNC;
	}

	struct span fresh = span_after(buf_span(&witness->replies), before);
	trace("    direct >", fresh, false);
	while (message_next(&fresh, &message)) {
		witness->direct_readies += message.type == MSG_READY;
		witness->has_parted |= message.type == MSG_ERROR &&
		                       (misuses_portal(&message) || loses_tag(requests, &message));
	}
}

/* Reads a data row's id and version. Returns false for any other message. */
static bool read_row(const struct message *message, unsigned *id, unsigned *version)
{
	struct span text = span_head(span_after(message->bytes, MESSAGE_HEADER_LEN + 6), 24);

	if (message->type != MSG_DATA_ROW || !span_starts_with(text, "#"))
		return false;

	char *copy = xmemdup(text.data, text.len), *colon;
	*id = (unsigned)strtoul(copy + 1, &colon, 10);
	*version = (unsigned)strtoul(colon + 1, NULL, 10);
	free(copy);
	return true;
}

/*
 * Whether the error is one that only the pooled connection can get. A conflict that the direct
 * connection has too does not count, since it must leave the client in the same state.
 */
static bool is_poolers_own(const struct witness *witness, const struct message *error)
{
	const char *sqlstate = error_field(error, 'C');
	struct message wanted;

	if (message_peek(buf_span(&witness->replies), &wanted) == FRAME_WHOLE &&
	    wanted.type == MSG_ERROR && strcmp(error_field(&wanted, 'C'), sqlstate) == 0)
		return false;
	return strcmp(sqlstate, SQLSTATE_SERIALIZATION_FAILURE) == 0 ||
	       strcmp(sqlstate, SQLSTATE_PROGRAM_LIMIT) == 0 ||
	       strcmp(sqlstate, SQLSTATE_CONFIGURED_LIMIT) == 0;
}

static void compare(struct witness *witness, const struct message *got)
{
	struct message wanted;
	unsigned id, wanted_id, version;

	/* ParameterStatus may come at any time before the ReadyForQuery. */
	if (got->type == MSG_PARAMETER_STATUS) {
		witness->told = hash_span(got->bytes);
		return;
	}
	message_peek(buf_span(&witness->replies), &wanted);
	if (wanted.type == MSG_PARAMETER_STATUS) {
		witness->direct_told = hash_span(wanted.bytes);
		buf_consume(&witness->replies, wanted.size);
	}
	require(got->type != MSG_READY || witness->told == witness->direct_told);

	/* A reply may come sooner than the server would have flushed it. */
	struct buf *from = buf_len(&witness->replies) ? &witness->replies : &witness->direct.unsent;
	require(message_peek(buf_span(from), &wanted) == FRAME_WHOLE);
	if (read_row(got, &id, &version))
		require(read_row(&wanted, &wanted_id, &version) && id == wanted_id);
	else if (got->type == MSG_ERROR)
		require(wanted.type == MSG_ERROR &&
		        strcmp(error_field(got, 'C'), error_field(&wanted, 'C')) == 0);
	else
		require(span_equals(got->bytes, wanted.bytes));
	buf_consume(from, wanted.size);
}

void witness_read(struct witness *witness, const struct rig_client *client)
{
	struct span rest = span_after(buf_span(&client->out), witness->read);
	struct message got;
	unsigned id, version;

	while (message_next(&rest, &got)) {
		trace("client <", got.bytes, false);
		witness->read += got.size;
		witness->readies += got.type == MSG_READY;
		if (read_row(&got, &id, &version))
			witness->seen[id] = 1 + version;
		if (got.type == MSG_ERROR)
			witness->has_parted |=
				is_poolers_own(witness, &got) || witness->direct.is_dead;
		if (!witness->has_parted)
			compare(witness, &got);
	}
	require(witness->has_parted || witness->direct.is_dead || !client->is_gone);
}

void witness_judge(const struct witness *witness, const struct rig *rig, bool is_finished)
{
	const struct database *pooled = &rig->database;

	for (size_t id = 1; id < MODEL_IDS; id++) {
		if (!witness->owns[id])
			continue;
		require(pooled->writes[id] <= 1);
		require(!pooled->reads[id] || !witness->seen[id] ||
		        pooled->reads[id] == witness->seen[id]);
		if (!witness->has_parted && (is_finished || pooled->writes[id]))
			require(pooled->writes[id] == witness->database.writes[id]);
	}
	if (!witness->readies_may_vary)
		require(is_finished ? witness->readies == witness->direct_readies
		                    : witness->readies <= witness->direct_readies);
	if (is_finished && !witness->has_parted)
		require(buf_len(&witness->replies) == 0);
}
