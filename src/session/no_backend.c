#include "session/no_backend.h"

#include <ctype.h>

enum {
	MAX_CONTROL_LEN = 512,
	MAX_BATCH_MESSAGES = 64
};

/* An extended request being tried. Nothing of it stands unless it reaches its Sync. */
struct batch {
	struct session *session;
	struct buf *out;
	struct undo undo;
	struct deferred deferred;
	const struct statement *portal; /* the unnamed one */
};

/* Spares ordinary queries a second pass of the lexer. */
static bool may_be_control(struct span sql)
{
	struct reader text = reader_of(sql);
	int first;

	if (sql.len > MAX_CONTROL_LEN)
		return false;
	while (isspace(first = read_u8(&text)))
		continue;

	int second = tolower(read_u8(&text)), third = tolower(read_u8(&text));
	switch (tolower(first)) {
	case 's':
		return third != 'l';
	case 'd':
		return second == 'i';
	case 'i':
	case 'u':
	case 'w':
		return false;
	default:
		return true;
	}
}

static bool ends_block(const struct sql_statement *facts)
{
	return facts->kind == SQL_COMMIT || facts->kind == SQL_ROLLBACK;
}

static bool is_control(const struct batch *batch, const struct sql_statement *facts)
{
	return (facts->flags & SQL_PLAIN) && !batch->session->options->forbids_blocks &&
	       (batch->deferred.status != TXN_FAILED || ends_block(facts));
}

static void merge_modes(struct sql_modes *modes, struct sql_modes more)
{
	if (more.isolation)
		modes->isolation = more.isolation;
	if (more.read_only)
		modes->read_only = more.read_only;
	if (more.deferrable)
		modes->deferrable = more.deferrable;
}

/* One that is out of place goes to the server, which has a warning for it. */
static bool run_control(struct batch *batch, const struct sql_statement *facts)
{
	struct deferred *deferred = &batch->deferred;
	const char *tag;

	if (!is_control(batch, facts) ||
	    (facts->kind == SQL_BEGIN) != (deferred->status == TXN_IDLE))
		return false;

	if (facts->kind == SQL_BEGIN) {
		tag = facts->flags & SQL_SPELT_START ? "START TRANSACTION" : "BEGIN";
		*deferred = (struct deferred){ TXN_OPEN, facts->modes };
	} else if (facts->kind == SQL_SET_TRANSACTION) {
		tag = "SET";
		merge_modes(&deferred->modes, facts->modes);
	} else {
		bool commits = facts->kind == SQL_COMMIT && deferred->status == TXN_OPEN;

		tag = commits ? "COMMIT" : "ROLLBACK";
		*deferred = (struct deferred){ .status = TXN_IDLE };
	}
	write_text_message(batch->out, MSG_COMMAND_COMPLETE, span_of(tag));
	return true;
}

static bool discard_all(struct batch *batch, struct span sql)
{
	struct session *session = batch->session;

	/* The lexer does not check this statement's grammar, so only the bare words will do. */
	if (batch->deferred.status != TXN_IDLE || sql.len != strlen("DISCARD ALL"))
		return false;
	names_remove_all(&session->names, NULL);
	settings_assign(&session->settings, session->startup);
	/* Whatever it left on a backend unnoticed now belongs to another session. */
	session->id = session_new_id();
	write_text_message(batch->out, MSG_COMMAND_COMPLETE, span_of("DISCARD ALL"));
	session_show(session, session->startup_view, batch->out);
	return true;
}

static bool take_query(struct batch *batch, const struct request *request)
{
	struct sql_scanner scanner = { .text = request->sql, .dialect = batch->session->dialect };
	struct sql_statement facts, second;

	if (!may_be_control(request->sql) || !sql_next_statement(&scanner, &facts) ||
	    sql_next_statement(&scanner, &second))
		return false;

	struct span sql = span_after(span_head(request->sql, facts.end), facts.start);
	if (facts.kind == SQL_DISCARD_ALL ? !discard_all(batch, sql) : !run_control(batch, &facts))
		return false;
	names_remove(&batch->session->names, &batch->undo, span_of(""));
	return true;
}

static bool name_is_free(const struct session *session, const struct request *request)
{
	return request->name.len == 0 ||
	       (!names_find(&session->names, request->name) &&
	        session_has_room(session, 1, request->message.size, NULL));
}

static bool take_parse(struct batch *batch, const struct request *request)
{
	struct session *session = batch->session;

	if (!may_be_control(request->sql) || !span_equals(request->types, NO_PARAMETER_TYPES) ||
	    !name_is_free(session, request))
		return false;

	struct statement *statement = statement_new(request->sql, request->types, session->dialect);
	if (!is_control(batch, &statement->facts)) {
		statement_release(statement);
		return false;
	}
	names_put(&session->names, &batch->undo, binding_new(request->name, statement));
	write_empty_message(batch->out, MSG_PARSE_COMPLETE);
	return true;
}

static const struct statement *find_control(const struct batch *batch, struct span name)
{
	const struct binding *binding = names_find(&batch->session->names, name);

	if (!binding || !is_control(batch, &binding->statement->facts) ||
	    !span_equals(binding->statement->description.types, NO_PARAMETER_TYPES))
		return NULL;
	return binding->statement;
}

static bool take_bind(struct batch *batch, const struct request *request)
{
	struct reader arguments = reader_of(request->arguments);
	unsigned formats = read_u16(&arguments);

	read_bytes(&arguments, formats * sizeof(uint16_t));
	batch->portal = find_control(batch, request->name);
	if (!batch->portal || request->portal.len > 0 || formats > 1 || read_u16(&arguments) > 0)
		return false;
	write_empty_message(batch->out, MSG_BIND_COMPLETE);
	return true;
}

static bool take_describe(struct batch *batch, const struct request *request)
{
	if (request->of_portal ? request->portal.len > 0 || !batch->portal
	                       : !find_control(batch, request->name))
		return false;
	if (!request->of_portal) {
		size_t mark = message_begin(batch->out, MSG_PARAMETER_DESCRIPTION);

		write_u16(batch->out, 0);
		message_end(batch->out, mark);
	}
	write_empty_message(batch->out, MSG_NO_DATA);
	return true;
}

static bool take_extended(struct batch *batch, const struct request *request)
{
	const struct statement *portal = batch->portal;

	switch (request->message.type) {
	case MSG_PARSE:
		return take_parse(batch, request);
	case MSG_BIND:
		return take_bind(batch, request);
	case MSG_DESCRIBE:
		return take_describe(batch, request);
	case MSG_EXECUTE:
		batch->portal = NULL;
		return portal && request->portal.len == 0 && run_control(batch, &portal->facts);
	case MSG_CLOSE:
		if (request->of_portal)
			batch->portal = NULL;
		else
			names_remove(&batch->session->names, &batch->undo, request->name);
		write_empty_message(batch->out, MSG_CLOSE_COMPLETE);
		return true;
	default:
		return false;
	}
}

/* The size of the request at the front of `input` if all of it was answered, else 0. */
static size_t run_batch(struct batch *batch, struct span input, struct request *request,
                        enum no_backend_stop *stop)
{
	size_t taken = 0;

	*stop = STOP_NEEDS_BACKEND;
	if (request->message.type == MSG_QUERY && message_is_whole(&request->message))
		return take_query(batch, request) ? request->message.size : 0;

	for (unsigned count = 0; count < MAX_BATCH_MESSAGES; count++) {
		taken += request->message.size;
		if (request->message.type == MSG_SYNC)
			/* A portal that is left unused would have to outlive this request. */
			return batch->portal ? 0 : taken;
		if (taken > REQUEST_HEAD_SIZE / 2 || !take_extended(batch, request))
			return 0;

		enum request_status status =
			request_peek(span_after(input, taken), batch->session->options, request);
		if (status == REQUEST_INCOMPLETE && request->message.size < REQUEST_HEAD_SIZE / 2)
			*stop = STOP_NEEDS_INPUT;
		if (status != REQUEST_READY)
			return 0;
	}
	return 0;
}

static size_t answer_request(struct session *session, struct span input, struct request *request,
                             struct buf *out, enum no_backend_stop *stop)
{
	struct batch batch = { .session = session, .out = out, .deferred = session->deferred };
	size_t written = buf_len(out);
	size_t taken = run_batch(&batch, input, request, stop);

	if (taken == 0) {
		undo_all(&batch.undo, &session->names, NULL);
		buf_truncate(out, written);
		return 0;
	}
	undo_forget(&batch.undo);
	session->deferred = batch.deferred;
	write_ready(out, session->deferred.status);
	return taken;
}

static size_t answer_next(struct session *session, struct span input, struct buf *out,
                          enum no_backend_stop *stop)
{
	struct request request;

	switch (request_peek(input, session->options, &request)) {
	case REQUEST_MALFORMED:
		request_write_flaw(&request, out);
		*stop = STOP_MALFORMED;
		return 0;
	case REQUEST_INCOMPLETE:
		/* Only a client with a backend may make the pooler hold a large message. */
		if (request.message.bytes.len < REQUEST_HEAD_SIZE)
			return 0;
		if (session->skip == SKIP_NOTHING) {
			*stop = STOP_NEEDS_BACKEND;
			return 0;
		}
		break;
	case REQUEST_READY:
		break;
	}

	if (request.message.type == MSG_TERMINATE) {
		*stop = STOP_ENDS;
		return 0;
	}
	if (session->skip != SKIP_NOTHING) {
		if (request_skip(session, &request))
			write_ready(out, session->deferred.status);
	} else if (request_is_copy(&request) || request.message.type == MSG_FLUSH) {
		request_drop(session, &request);
	} else {
		return answer_request(session, input, &request, out, stop);
	}
	return request.message.bytes.len;
}

size_t no_backend_answer(struct session *session, struct span input, struct buf *out,
                         enum no_backend_stop *stop)
{
	size_t taken = request_drop_rest(session, input);

	for (;;) {
		*stop = STOP_NEEDS_INPUT;
		if (taken == input.len)
			return taken;

		size_t len = answer_next(session, span_after(input, taken), out, stop);
		if (len == 0)
			return taken;
		taken += len;
	}
}

size_t no_backend_skip(struct session *session, struct span input, struct buf *out)
{
	size_t taken = request_drop_rest(session, input);
	enum no_backend_stop stop;

	for (size_t len = 1; len && session->skip != SKIP_NOTHING; taken += len)
		len = answer_next(session, span_after(input, taken), out, &stop);
	return taken;
}

size_t no_backend_prepare(struct session *session, struct span input, struct buf *out)
{
	struct request parse, sync;

	if (message_peek(input, &parse.message) != FRAME_WHOLE || parse.message.type != MSG_PARSE ||
	    request_peek(input, session->options, &parse) != REQUEST_READY || parse.name.len == 0 ||
	    request_peek(span_after(input, parse.message.size), session->options, &sync) !=
	            REQUEST_READY ||
	    sync.message.type != MSG_SYNC || session->deferred.status == TXN_FAILED ||
	    !name_is_free(session, &parse))
		return 0;

	struct statement *statement = statement_new(parse.sql, parse.types, session->dialect);
	if (!statement_table_has_request(&session->shared->statements, statement)) {
		statement_release(statement);
		return 0;
	}
	names_put(&session->names, NULL, binding_new(parse.name, statement));
	write_empty_message(out, MSG_PARSE_COMPLETE);
	write_ready(out, session->deferred.status);
	return parse.message.size + sync.message.size;
}

static uint32_t flags_of(const struct session *session, const struct request *request)
{
	const struct binding *binding = request->message.type == MSG_BIND
	                                        ? names_find(&session->names, request->name)
	                                        : NULL;
	struct sql_scanner scanner = { .text = request->sql, .dialect = session->dialect };
	uint32_t flags = binding ? binding->statement->facts.flags : 0;

	for (struct sql_statement facts; sql_next_statement(&scanner, &facts);)
		flags |= facts.flags;
	return flags;
}

uint32_t local_next_flags(const struct session *session, struct span input)
{
	struct request request;

	if (request_peek(input, session->options, &request) != REQUEST_READY)
		return 0;
	return flags_of(session, &request);
}

bool local_may_use_sequences(const struct session *session, struct span input)
{
	struct request request;

	if (!session->nextval_backend ||
	    request_peek(input, session->options, &request) != REQUEST_READY)
		return false;
	/* Pools that never read them are spared the lexer. */
	if (!atomic_load_explicit(&session->shared->reads_currval, memory_order_relaxed) &&
	    !strcasestr(request.sql.data, "val("))
		return false;
	return flags_of(session, &request) & (SQL_READS_CURRVAL | SQL_MAY_NEXTVAL);
}

void no_backend_fail(struct session *session, const char *sqlstate, const char *message,
                     struct buf *out)
{
	write_error(out, "ERROR", sqlstate, message);
	session->skip = SKIP_REQUEST;
	if (session->deferred.status == TXN_OPEN)
		session->deferred.status = TXN_FAILED;
}
