#include "state/signals.h"

#include <stdio.h>

#include "link/send.h"
#include "sql/lexer.h"

#define SQLSTATE_INSUFFICIENT_PRIVILEGE "42501"

struct signal_search {
	struct signals *signals;
	struct span sql, arguments;
};

/*
 * Reads a process id in text or binary form. A parameter of 4 or 8 bytes cannot be a client's id in
 * text, which has ten digits.
 */
static uint64_t read_pid(struct span value, bool may_be_binary)
{
	bool is_binary = may_be_binary && (value.len == 4 || value.len == 8) &&
	                 (value.data[0] == 0 || value.data[0] >= 0x40);
	uint64_t pid = 0;

	for (size_t i = 0; i < value.len && pid <= UINT32_MAX; i++) {
		unsigned char byte = value.data[i];

		if (!is_binary && (byte < '0' || byte > '9'))
			return 0;
		pid = is_binary ? pid << 8 | byte : pid * 10 + (byte - '0');
	}
	return pid;
}

/* Whether nothing but the call stands in the first column of the text's first statement. */
static bool is_first_column(const struct signal_search *search, const struct sql_mention *call)
{
	struct lexer lexer;

	if (call->opening->text.data != search->sql.data)
		return false;
	lexer_start(&lexer, search->sql, call->opening->dialect, 0);
	if (!lexer_take(&lexer, KW_SELECT))
		return false;
	if (lexer_take(&lexer, '*'))
		lexer_take(&lexer, KW_FROM);
	while (token_is_name(lexer.token.id) && lexer_peek(&lexer) == '.') {
		lexer_next(&lexer);
		lexer_next(&lexer);
	}
	lexer_next(&lexer);
	if (lexer.token.start != call->opening->token.start)
		return false;
	for (size_t depth = 0; depth > 0 || lexer.token.id == '('; lexer_next(&lexer)) {
		if (lexer.token.id == TOKEN_END)
			return false;
		depth += lexer.token.id == '(';
		depth -= lexer.token.id == ')';
	}
	return lexer.token.id != TOKEN_CAST && lexer.token.id != '=' &&
	       lexer.token.id != TOKEN_OPERATOR && lexer.token.id != KW_AND;
}

static void on_mention(void *context, const struct sql_mention *call)
{
	const struct signal_search *search = context;
	struct signals *signals = search->signals;

	if (call->kind != SQL_MENTION_CALL || signals->count == MAX_SIGNALS)
		return;

	bool terminates = strcmp(call->name.text, "pg_terminate_backend") == 0;
	if (!terminates && strcmp(call->name.text, "pg_cancel_backend") != 0)
		return;

	struct sql_value value;
	struct span text = { 0 };

	sql_read_arguments(call, &value, 1);
	if (value.known.text)
		text = span_of(value.known.text);
	else if (!bound_parameter(search->arguments, value.known.parameter, &text))
		return;

	uint64_t pid = read_pid(text, !value.known.text);
	if (pid >= FIRST_CLIENT_PID && pid <= INT32_MAX)
		signals->all[signals->count++] = (struct signal){
			.pid = (uint32_t)pid,
			.terminates = terminates,
			.is_first_column = is_first_column(search, call),
		};
}

static void find_signals(struct link *link, struct span sql, struct sql_dialect dialect,
                         struct span arguments)
{
	struct signal_search search = { xcalloc(1, sizeof(struct signals)), sql, arguments };
	struct sql_scanner scanner = { sql, dialect, on_mention, &search, .at = 0 };
	struct sql_statement facts;

	while (sql_next_statement(&scanner, &facts))
		continue;
	link_request(link)->signals = search.signals;
	link_request(link)->signals->serial = link_new_serial(link);
}

void signals_name_target(struct signal *signal, const char *user, bool is_superuser,
                         uint64_t request_id)
{
	signal->state = user ? SIGNAL_HAS_TARGET : SIGNAL_OVER;
	signal->user = user ? xstrdup(user) : NULL;
	signal->is_superuser = is_superuser;
	signal->request_id = request_id;
}

enum signal_action signals_take_action(struct signal *signal)
{
	if (signal->state == SIGNAL_WANTS_TARGET) {
		signal->state = SIGNAL_AWAITS_TARGET;
		return ACTION_FIND_TARGET;
	}
	if (signal->state != SIGNAL_DUE)
		return ACTION_NONE;
	signal->state = SIGNAL_OVER;
	return ACTION_SEND_SIGNAL;
}

void signals_sent(struct link *link)
{
	link_request(link)->signals->are_sent = true;
}

static void ask_permission(struct link *link, struct signal *signal)
{
	struct buf sql = { 0 };

	buf_printf(&sql,
	           "SELECT CASE WHEN %s AND NOT pg_catalog.current_setting('is_superuser')::bool"
	           "            THEN 's'"
	           "            WHEN pg_catalog.pg_has_role('pg_signal_backend', 'USAGE')"
	           "              OR pg_catalog.pg_has_role(",
	           signal->is_superuser ? "true" : "false");
	quote_constant(&sql, signal->user);
	buf_append_text(&sql, ", 'USAGE') THEN 'y' ELSE 'n' END");

	struct owed *entry = send_statement_aside(link, ROUTE_HELPER, buf_span(&sql));
	entry->effect = EFFECT_PERMISSION;
	entry->number = (uint64_t)(signal - link_request(link)->signals->all);
	send_fresh_start(link);
	signal->state = SIGNAL_AWAITS_PERMISSION;
	buf_release(&sql);
}

bool signals_take_permission(struct link *link, uint64_t number, const struct message *row)
{
	struct reader body = message_body(row);
	unsigned columns = read_u16(&body);
	struct span answer = read_value(&body);

	if (columns != 1 || answer.len != 1 || !reader_done(&body))
		return false;
	if (link_request(link)->signals && number < link_request(link)->signals->count) {
		struct signal *signal = &link_request(link)->signals->all[number];

		signal->state = *answer.data == 'y' ? SIGNAL_PERMITTED : SIGNAL_OVER;
		signal->denial = *answer.data == 'y' ? 0 : *answer.data;
	}
	return true;
}

/* Refuses a signal that is not permitted, in the server's own words. */
static void refuse(struct link *link, const struct signal *signal)
{
	static const char *const messages[2][3] = {
		{ "must be a superuser to cancel superuser query",
		  "must be a member of the role whose query is being canceled or member of "
		  "pg_signal_backend",
		  "permission denied to cancel query" },
		{ "must be a superuser to terminate superuser process",
		  "must be a member of the role whose process is being terminated or member of "
		  "pg_signal_backend",
		  "permission denied to terminate process" },
	};
	size_t wording = link->mirror.server_version >= 16 ? 2 : signal->denial != 's';

	send_refusal(link, &(struct error_fields){
				   .sqlstate = SQLSTATE_INSUFFICIENT_PRIVILEGE,
				   .message = messages[signal->terminates][wording],
			   });
}

bool signals_ready(struct link *link, struct span sql, struct sql_dialect dialect,
                   struct span arguments)
{
	bool is_ready = true;

	/* The signals of an earlier message must have been dealt with. */
	if (link_request(link)->signals && link_request(link)->signals->are_sent &&
	    !ledger_is_settled(&link->ledger)) {
		send_barrier(link);
		return false;
	}
	if (link_request(link)->signals && link_request(link)->signals->are_sent)
		request_forget_signals(link_request(link));
	if (!link_request(link)->signals)
		find_signals(link, sql, dialect, arguments);

	for (unsigned i = 0; i < link_request(link)->signals->count; i++) {
		struct signal *signal = &link_request(link)->signals->all[i];

		if (signal->denial) {
			refuse(link, signal);
			return false;
		}
		if (signal->state == SIGNAL_HAS_TARGET)
			ask_permission(link, signal);
		is_ready &= signal->state >= SIGNAL_PERMITTED;
	}
	if (!is_ready)
		send_barrier(link);
	return is_ready;
}

bool signals_take_notice(struct link *link, const struct message *notice)
{
	struct signals *signals = link_request(link)->signals;
	struct signal *made = NULL;
	bool is_about_client = false;

	if (strcmp(error_field(notice, 'R'), "pg_signal_backend") != 0)
		return false;
	for (struct signal *signal = signals->all; signal < signals->all + signals->count;
	     signal++) {
		char pid[16];

		snprintf(pid, sizeof(pid), "%u", signal->pid);
		if (!signal->user || !strstr(error_field(notice, 'M'), pid))
			continue;
		is_about_client = true;
		/* The warning names no function, so a cancel is assumed before a termination. */
		if (signal->state == SIGNAL_PERMITTED && (!made || made->terminates))
			made = signal;
	}
	if (made)
		made->state = SIGNAL_DUE;
	return is_about_client;
}

void signals_correct_row(struct link *link, const struct message *row)
{
	struct signal *signal = &link_request(link)->signals->all[0];
	struct reader body = message_body(row);

	read_u16(&body);

	struct span value = read_value(&body);
	if (!link_request(link)->signals->are_sent || !signal->is_first_column || !signal->user ||
	    value.len != 1 || (*value.data != 'f' && *value.data != 0))
		return;

	char *copy = link->to_client->data + link->to_client->end - row->bytes.len;
	copy[value.data - row->bytes.data] = *value.data ? 't' : 1;
	signal->is_first_column = false;
	/* Under client_min_messages = error there has been no warning. */
	if (signal->state == SIGNAL_PERMITTED)
		signal->state = SIGNAL_DUE;
}
