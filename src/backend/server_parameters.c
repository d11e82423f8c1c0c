#include "backend/server_parameters.h"

#include "wire/startup.h"

enum {
	MAX_PARAMETERS = 128
};

static bool take_parameter(struct greeting *greeting, struct reader body)
{
	struct span name = read_string(&body), value = read_string(&body);

	if (!reader_done(&body) || settings_count(greeting->reported) >= MAX_PARAMETERS)
		return false;
	settings_put(&greeting->reported, name.data, value.data);
	return true;
}

static bool take_key(struct greeting *greeting, struct reader body)
{
	greeting->pid = read_u32(&body);
	buf_clear(&greeting->key);
	buf_append_span(&greeting->key, read_bytes(&body, CANCEL_KEY_MIN));
	return reader_done(&body);
}

static bool take_role(struct greeting *greeting, struct reader body, enum session_attrs attrs)
{
	uint16_t count = read_u16(&body);
	struct span in_recovery = read_value(&body), read_only = read_value(&body);

	greeting->role = host_role(attrs, span_is(in_recovery, "t"), span_is(read_only, "on"));
	return count == 2 && reader_done(&body);
}

static bool take_ready(struct greeting *greeting, enum session_attrs attrs, struct buf *out)
{
	const char *standby = settings_get(greeting->reported, "in_hot_standby");
	const char *read_only = settings_get(greeting->reported, "default_transaction_read_only");

	if (greeting->has_asked) {
		greeting->is_over = host_has_role(greeting->role);
		return greeting->is_over;
	}
	if (standby && read_only)
		greeting->role =
			host_role(attrs, strcmp(standby, "on") == 0, strcmp(read_only, "on") == 0);
	greeting->is_over = host_has_role(greeting->role) || attrs == ATTRS_ANY;
	greeting->has_asked = !greeting->is_over;
	if (greeting->has_asked)
		write_text_message(out, MSG_QUERY, span_of(ROLE_QUERY));
	return true;
}

bool greeting_take(struct greeting *greeting, const struct message *message,
                   enum session_attrs attrs, struct buf *out)
{
	switch (message->type) {
	case MSG_PARAMETER_STATUS:
		return take_parameter(greeting, message_body(message));
	case MSG_BACKEND_KEY:
		return take_key(greeting, message_body(message));
	case MSG_ROW_DESCRIPTION:
	case MSG_COMMAND_COMPLETE:
		return greeting->has_asked;
	case MSG_DATA_ROW:
		return greeting->has_asked && take_role(greeting, message_body(message), attrs);
	case MSG_READY:
		return take_ready(greeting, attrs, out);
	default:
		return false;
	}
}

void greeting_release(struct greeting *greeting)
{
	settings_release(greeting->reported);
	buf_wipe(&greeting->key);
	*greeting = (struct greeting){ 0 };
}
