#include "backend/server_parameters.h"

#include "wire/startup.h"

enum {
	MAX_PARAMETERS = 128
};

static bool take_parameter(struct server_parameters *server, struct reader body)
{
	struct span name = read_string(&body), value = read_string(&body);

	if (!reader_done(&body) || settings_count(server->reported) >= MAX_PARAMETERS)
		return false;
	settings_put(&server->reported, name.data, value.data);
	return true;
}

static bool take_key(struct server_parameters *server, struct reader body)
{
	server->pid = read_u32(&body);
	buf_clear(&server->key);
	buf_append_span(&server->key, read_bytes(&body, CANCEL_KEY_MIN));
	return reader_done(&body);
}

static bool take_role(struct server_parameters *server, struct reader body,
                      enum session_attrs attrs)
{
	uint16_t count = read_u16(&body);
	struct span in_recovery = read_value(&body), read_only = read_value(&body);

	server->role = host_role(attrs, span_is(in_recovery, "t"), span_is(read_only, "on"));
	return count == 2 && reader_done(&body);
}

static bool take_ready(struct server_parameters *server, enum session_attrs attrs, struct buf *out)
{
	const char *standby = settings_get(server->reported, "in_hot_standby");
	const char *read_only = settings_get(server->reported, "default_transaction_read_only");

	if (server->has_asked) {
		server->is_over = host_has_role(server->role);
		return server->is_over;
	}
	if (standby && read_only)
		server->role =
			host_role(attrs, strcmp(standby, "on") == 0, strcmp(read_only, "on") == 0);
	server->is_over = host_has_role(server->role) || attrs == ATTRS_ANY;
	server->has_asked = !server->is_over;
	if (server->has_asked)
		write_text_message(out, MSG_QUERY, span_of(ROLE_QUERY));
	return true;
}

bool server_parameters_receive(struct server_parameters *server, const struct message *message,
                               enum session_attrs attrs, struct buf *out)
{
	switch (message->type) {
	case MSG_PARAMETER_STATUS:
		return take_parameter(server, message_body(message));
	case MSG_BACKEND_KEY:
		return take_key(server, message_body(message));
	case MSG_ROW_DESCRIPTION:
	case MSG_COMMAND_COMPLETE:
		return server->has_asked;
	case MSG_DATA_ROW:
		return server->has_asked && take_role(server, message_body(message), attrs);
	case MSG_READY:
		return take_ready(server, attrs, out);
	default:
		return false;
	}
}

void server_parameters_release(struct server_parameters *server)
{
	settings_release(server->reported);
	buf_wipe(&server->key);
	*server = (struct server_parameters){ 0 };
}
