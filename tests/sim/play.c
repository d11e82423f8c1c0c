#include "play.h"

#include "require.h"
#include "witness.h"

enum {
	MAX_STEPS = 200,
	LARGE_VALUE = 70000
};

/* The statements that a script chooses by letter, from 'a'. Each %u becomes a new id. */
static const char *const texts[] = {
	"BEGIN",
	"BEGIN ISOLATION LEVEL SERIALIZABLE",
	"COMMIT",
	"ROLLBACK",
	"SELECT n FROM t WHERE id = %u",
	"UPDATE t SET n = 1 WHERE id = %u",
	"SELECT 1/0",
	"SELECT * FROM missing",
	"SAVEPOINT s",
	"RELEASE s",
	"ROLLBACK TO s",
	"COMMIT AND CHAIN",
	"SET work_mem = '%u'",
	"SHOW work_mem",
	"SET application_name = 'a%u'",
	"SET LOCAL work_mem = 'local'",
	"RESET ALL",
	"DISCARD ALL",
	"PREPARE a AS UPDATE t SET n = 2 WHERE id = 0",
	"EXECUTE a",
	"DEALLOCATE a",
	"DEALLOCATE ALL",
	"COPY t FROM STDIN",
	"LISTEN news",
	"UNLISTEN *",
	"SELECT wide FROM t WHERE id = %u",
	"",
	"SELECT own_function(1)",
	"DO 'BEGIN END'",
	"SET app.tenant = '%u'",
	"SHOW app.tenant",
	"RESET work_mem",
	"UPDATE loses SET n = 1 WHERE id = %u",
	"UPDATE doomed SET n = 1 WHERE id = %u",
	"SET LOCAL pgencore.retry = off",
	"SELECT set_config('work_mem', '%u', false)",
	"ROLLBACK AND CHAIN",
	"PREPARE b AS SELECT n FROM t WHERE id = 0",
	"EXECUTE b",
	"SET TRANSACTION READ WRITE",
};

struct play {
	struct rig *rig;
	struct witness *witnesses[RIG_CLIENTS];
	size_t current;
	struct reader script;
	struct buf unsent[RIG_CLIENTS]; /* written by each client, and still on the way */
	struct buf sql, requests;
	unsigned last_id;
	bool by_the_rules;
	bool is_stepped; /* nothing moves unless the script says so */
	bool trickles;   /* the clients' bytes arrive only when the script says so */
};

static unsigned new_id(struct play *play)
{
	play->witnesses[play->current]->owns[++play->last_id] = true;
	return play->last_id;
}

static const char *text_of(unsigned letter)
{
	return texts[(letter - 'a') % COUNT_OF(texts)];
}

static const char *name_of(unsigned digit)
{
	static const char *const names[] = { "", "a", "b", "c" };

	return names[digit % COUNT_OF(names)];
}

/* A statement that may run many times takes its id from a parameter. */
static void add_sql(struct play *play, unsigned letter, bool is_prepared)
{
	const char *text = text_of(letter), *id = strstr(text, "id = %u");

	if (is_prepared && id)
		buf_printf(&play->sql, "%.*sid = $1", (int)(id - text), text);
	else
		buf_printf(&play->sql, text, new_id(play));
}

static void send_query(struct play *play, unsigned letter)
{
	add_sql(play, letter, false);
	write_text_message(&play->requests, MSG_QUERY, buf_span(&play->sql));
	buf_clear(&play->sql);
}

static void send_parse(struct play *play, const char *name, unsigned letter)
{
	buf_clear(&play->sql);
	add_sql(play, letter, true);
	write_parse(&play->requests, span_of(name), buf_span(&play->sql), NO_PARAMETER_TYPES);
	buf_clear(&play->sql);
}

static void send_bind(struct play *play, const char *portal, const char *name, size_t value_len)
{
	struct buf *out = &play->requests;
	size_t mark = message_begin(out, MSG_BIND);

	write_string(out, span_of(portal));
	write_string(out, span_of(name));
	write_u16(out, 0);
	write_u16(out, value_len > 0);
	if (value_len) {
		write_u32(out, (uint32_t)value_len);
		write_u32(out, new_id(play));
		memset(buf_reserve(out, value_len), 0, value_len);
		buf_commit(out, value_len - sizeof(uint32_t));
	}
	write_u16(out, 0);
	message_end(out, mark);
}

static void send_function_call(struct buf *out, uint32_t function)
{
	size_t mark = message_begin(out, MSG_FUNCTION_CALL);

	write_u32(out, function);
	buf_append(out, (char[6]){ 0 }, 6);
	message_end(out, mark);
}

/* Writes the client message for a step. Returns false if the step is not a client's. */
static bool write_request(struct play *play, char step, unsigned argument)
{
	struct buf *out = &play->requests;
	const char *name = name_of(argument), *portal = argument & 4 ? "p" : "";

	switch (step) {
	case '+': /* a statement ahead of those of the next Query */
		if (!strstr(text_of(argument), "STDIN") && !strstr(text_of(argument), "DISCARD")) {
			add_sql(play, argument, false);
			buf_append_byte(&play->sql, ';');
		}
		return true;
	case MSG_QUERY:
		send_query(play, argument);
		return true;
	case MSG_PARSE:
		send_parse(play, name, read_u8(&play->script));
		return true;
	case MSG_BIND:
	case 'L':
		send_bind(play, portal, name, step == 'L' ? LARGE_VALUE : argument & 8 ? 0 : 4);
		return true;
	case 'R': /* Parse, Bind and Execute */
		send_parse(play, "", argument);
		send_bind(play, "", "", strstr(text_of(argument), "id = %u") ? 4 : 0);
		write_execute(out, "");
		return true;
	case MSG_EXECUTE:
		write_execute(out, portal);
		return true;
	case MSG_DESCRIBE:
	case MSG_CLOSE:
		write_targeted(out, step, argument & 8 ? 'P' : 'S',
		               span_of(argument & 8 ? portal : name));
		return true;
	case MSG_FUNCTION_CALL:
		send_function_call(out, 952 + argument % 16);
		return true;
	case MSG_SYNC:
	case MSG_FLUSH:
	case MSG_COPY_DONE:
		write_empty_message(out, step);
		return true;
	case MSG_COPY_DATA:
	case MSG_COPY_FAIL:
		write_text_message(out, step, span_of("text"));
		return true;
	default:
		return false;
	}
}

static void arrive(struct play *play, size_t who, size_t len)
{
	struct rig_client *client = &play->rig->clients[who];
	struct span part = span_head(buf_span(&play->unsent[who]), len);

	if (!client->is_gone)
		buf_append_span(&client->in, part);
	buf_consume(&play->unsent[who], part.len);
}

static void post(struct play *play)
{
	struct span requests = buf_span(&play->requests);
	char who[] = { (char)('0' + play->current), ' ', '>', 0 };

	trace(who, requests, true);
	if (play->by_the_rules)
		witness_send(play->witnesses[play->current], requests);
	buf_append_span(&play->unsent[play->current], requests);
	buf_clear(&play->requests);
	if (!play->trickles)
		arrive(play, play->current, SIZE_MAX);
}

static void read_replies(struct play *play)
{
	for (size_t i = 0; i < RIG_CLIENTS; i++) {
		struct span rest = buf_span(&play->rig->clients[i].out);
		struct message message;

		if (play->by_the_rules)
			witness_read(play->witnesses[i], &play->rig->clients[i]);
		while (message_next(&rest, &message))
			require(message.type && strchr("123ACDEGHINSTVZcdnst", message.type));
		require(message_peek(rest, &message) != FRAME_INVALID);
	}
}

static void leave(struct play *play, size_t who, bool is_finished)
{
	struct rig_client *client = &play->rig->clients[who];

	read_replies(play);
	if (play->by_the_rules) {
		witness_judge(play->witnesses[who], play->rig, is_finished);
		require(!is_finished || play->witnesses[who]->read == buf_len(&client->out));
	}
	rig_disconnect(play->rig, client);
	rig_reconnect(play->rig, client);
	buf_release(&play->unsent[who]);
	witness_free(play->witnesses[who]);
	play->witnesses[who] = witness_new(play->rig);
}

static void break_rules(struct play *play, char step, unsigned len)
{
	bool is_servers = step == '<' || step == '[';
	struct buf *out = is_servers ? &play->rig->from_server : &play->requests;

	if (step == '<' || step == '>') {
		buf_append_span(out, read_bytes(&play->script, len));
	} else if (step == '[' || step == ']') {
		size_t mark = message_begin(out, (char)read_u8(&play->script));

		buf_append_span(out, read_bytes(&play->script, len));
		message_end(out, mark);
	} else if (step == '-') {
		buf_clear(&play->rig->from_server);
	}
}

static void stage(struct play *play, char step, unsigned argument)
{
	struct rig *rig = play->rig;
	size_t len = argument < 200 ? argument : (argument - 199) * 2000;

	switch (step) {
	case '@':
		play->current = argument % RIG_CLIENTS;
		buf_clear(&play->sql);
		break;
	case '!':
		rig->database.conflicts = argument;
		break;
	case '~':
		rig->database.conflicts_change_rows = argument & 1;
		break;
	case 'm':
		play->is_stepped = argument & 1;
		play->trickles = argument & 2;
		break;
	case 's':
		for (unsigned left = argument % 16; left > 0; left--)
			rig_serve(rig);
		break;
	case 'r':
		rig_carry(rig, len);
		break;
	case 'w':
		arrive(play, play->current, len);
		break;
	case 't':
		rig->now += MILLISECONDS(argument * argument) / 8;
		break;
	case 'k':
		play->witnesses[play->current]->has_parted = true;
		rig_cancel(rig, &rig->clients[play->current]);
		break;
	case 'X':
		leave(play, play->current, false);
		break;
	default:
		if (!play->by_the_rules)
			break_rules(play, step, argument);
		break;
	}
}

static void configure(struct rig *rig, unsigned bits)
{
	rig->options.keeps_backend = bits & 1;
	rig->options.always_scrubs = bits & 2;
	rig->options.max_statements = bits & 4 ? 2 : 0;
	if (bits & 8)
		rig->context.options.max_bytes = 200;
	if (bits & 128)
		rig->context.options.level = bits & 32 ? RETRY_OFF : RETRY_UNSEEN;
	if (bits & 64)
		settings_put(&rig->startup, "work_mem", "start");
	for (size_t i = 0; i < RIG_CLIENTS; i++) {
		rig_disconnect(rig, &rig->clients[i]);
		rig_reconnect(rig, &rig->clients[i]);
	}
}

/* Each client ends its request. Then each must get all its replies, once the others have gone. */
static void finish(struct play *play)
{
	struct rig *rig = play->rig;
	bool has_left[RIG_CLIENTS] = { false };

	for (play->current = 0; play->current < RIG_CLIENTS; play->current++) {
		write_request(play, MSG_COPY_DONE, 0);
		write_request(play, MSG_SYNC, 0);
		post(play);
		arrive(play, play->current, SIZE_MAX);
	}
	for (size_t count = 0; count < RIG_CLIENTS; count++) {
		size_t who = 0;

		rig_finish(rig);
		while (has_left[who])
			who++;
		who = rig->holder ? (size_t)(rig->holder - rig->clients) : who;

		struct witness *witness = play->witnesses[who];
		bool is_whole = !rig->clients[who].is_gone && !witness->direct.is_dead &&
		                !(witness->has_parted && witness->readies_may_vary);
		require(!play->by_the_rules || buf_len(&rig->clients[who].in) == 0);
		leave(play, who, is_whole);
		has_left[who] = true;
	}
	rig_finish(rig);
	require(!play->by_the_rules || rig->is_free);
}

/*
 * Maps any byte to a step, so that no fuzzer input is wasted. Common steps are listed more often.
 */
static char step_of(uint8_t byte)
{
	static const char steps[] = "QQQQQQRRRRSSSSS!!!PPBBEE++@@sssrrrHDCFLcdf~mwtkX<>[]-";

	return byte && strchr(steps, byte) ? (char)byte : steps[byte % (sizeof(steps) - 1)];
}

static void run(struct span script, bool by_the_rules)
{
	struct play play = { rig_new(), .script = reader_of(script), .by_the_rules = by_the_rules };

	play.rig->trusts_server = by_the_rules;
	configure(play.rig, read_u8(&play.script));
	for (size_t i = 0; i < RIG_CLIENTS; i++)
		play.witnesses[i] = witness_new(play.rig);
	for (int count = 0; count < MAX_STEPS && play.script.rest.len; count++) {
		char step = step_of(read_u8(&play.script));
		unsigned argument = read_u8(&play.script);

		if (!write_request(&play, step, argument))
			stage(&play, step, argument);
		post(&play);
		if (play.is_stepped)
			rig_work(play.rig);
		else
			rig_run(play.rig);
		read_replies(&play);
	}
	finish(&play);
	for (size_t i = 0; i < RIG_CLIENTS; i++)
		witness_free(play.witnesses[i]);
	buf_release(&play.sql);
	buf_release(&play.requests);
	rig_free(play.rig);
}

void play_by_the_rules(struct span script)
{
	run(script, true);
}

void play_anything(struct span script)
{
	run(script, false);
}
