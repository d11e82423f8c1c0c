/* The packet that opens a connection, and the `options` inside it. */
#include "config/config.h"
#include "target.h"
#include "wire/startup.h"

static void visit_option(void *context, const char *name, const char *value)
{
	buf_printf(context, "%s=%s", name, value);
}

static void read_login(const struct startup_packet *packet)
{
	struct span rest = packet->parameters;
	struct buf out = { 0 };
	struct message message;

	for (struct startup_parameter parameter; startup_next_parameter(&rest, &parameter);) {
		char *error = NULL;

		require(strlen(parameter.name.data) == parameter.name.len);
		require(strlen(parameter.value.data) == parameter.value.len);
		buf_clear(&out);
		if (!options_parse(parameter.value, visit_option, &out, &error))
			require(error && buf_len(&out) == 0);
		free(error);
	}
	buf_clear(&out);
	write_negotiate_version(&out, packet, 0);
	if (buf_len(&out))
		require(message_peek(buf_span(&out), &message) == FRAME_WHOLE &&
		        message.size == buf_len(&out));
	buf_release(&out);
}

void target_run(struct span input)
{
	struct startup_packet packet, shorter;
	enum startup_kind kind = startup_parse(input, &packet);

	if (kind == STARTUP_INCOMPLETE) {
		require(input.len <= STARTUP_PACKET_MAX + sizeof(uint32_t));
		return;
	}
	if (kind == STARTUP_INVALID) {
		require(strlen(packet.sqlstate) == 5 && *packet.cause);
		return;
	}
	require(packet.size <= input.len);
	require(startup_parse(span_head(input, packet.size - 1), &shorter) == STARTUP_INCOMPLETE);
	if (kind == STARTUP_LOGIN)
		read_login(&packet);
	if (kind == STARTUP_CANCEL)
		require(packet.cancel_key.len >= CANCEL_KEY_MIN &&
		        packet.cancel_key.len <= CANCEL_KEY_MAX);
}

void target_seeds(void)
{
	const struct startup_parameter parameters[] = {
		{ span_of("user"), span_of("alice") },
		{ span_of("options"), span_of("-c work_mem=1MB --search-path=a\\ b") },
		{ span_of("_pq_.extension"), span_of("on") },
	};
	struct buf seed = { 0 };

	write_startup(&seed, parameters, COUNT_OF(parameters));
	add_seed_from(&seed);
	write_ssl_request(&seed);
	add_seed_from(&seed);
	write_cancel_request(&seed, 7, span_of("four"));
	add_seed_from(&seed);
}
