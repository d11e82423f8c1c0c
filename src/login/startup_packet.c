#include "login/startup_packet.h"

#include <strings.h>

#include "login/admission.h"
#include "login/authenticate.h"
#include "login/ping.h"
#include "net/conn_tls.h"
#include "net/proxy_header.h"
#include "relay/cancel.h"
#include "runtime/runtime.h"
#include "wire/startup.h"

enum {
	MAX_NAME_LEN = 63,
	NEWEST_MINOR_VERSION = 2,
	/* No start-up packet is long enough to begin with this byte. */
	TLS_HANDSHAKE_RECORD = 0x16
};

size_t startup_packet_read_proxy_header(struct login *login, struct span input)
{
	struct proxy_header header;
	enum proxy_header_kind kind = proxy_header_parse(input, &header);

	if (kind == PROXY_HEADER_INVALID)
		client_fail(login->client, SQLSTATE_PROTOCOL_VIOLATION,
		            "expected a PROXY header, since this address is in "
		            "proxy_protocol_networks");
	if (kind == PROXY_HEADER_INVALID || kind == PROXY_HEADER_INCOMPLETE)
		return 0;
	if (kind == PROXY_HEADER_CLIENT) {
		login->handshake.peer = header.source;
		client_set_address(login->client, &header.source);
	}
	login->step = LOGIN_AWAITS_PACKET;
	return header.size;
}

/* As in PostgreSQL, a Unix socket has no TLS. */
static struct tls_context *tls_for(const struct login *login)
{
	return address_is_unix(&login->handshake.peer) ? NULL : runtime_current()->client_tls;
}

static void start_tls(struct login *login)
{
	login->asked_ssl = login->asked_gss = true;
	login->step = LOGIN_AWAITS_HANDSHAKE;
	conn_start_tls(&login->client->conn, tls_for(login), NULL);
}

void startup_packet_on_secured(struct login *login)
{
	login->step = LOGIN_AWAITS_PACKET;
	/* Without ALPN, a TLS client of another protocol could be redirected to this port. */
	if (login->is_direct_tls && !conn_tls_has_alpn(&login->client->conn))
		client_fail(login->client, SQLSTATE_PROTOCOL_VIOLATION,
		            "direct TLS needs the ALPN protocol \"postgresql\"");
}

static void take_direct_tls(struct login *login)
{
	login->is_direct_tls = true;
	if (tls_for(login))
		start_tls(login);
	else
		client_drop(login->client, "it asked for direct TLS, which is not on offer");
}

static void answer_encryption(struct login *login, bool *asked, bool accepts, bool has_more)
{
	struct client *client = login->client;

	if (*asked) {
		client_fail(client, SQLSTATE_PROTOCOL_VIOLATION, "encryption was requested twice");
	} else if (accepts && has_more) {
		client_fail(client, SQLSTATE_PROTOCOL_VIOLATION,
		            "received unencrypted data after SSL request");
	} else {
		*asked = true;
		buf_append_byte(&client->conn.out, accepts ? 'S' : 'N');
		conn_flush_soon(&client->conn);
		if (accepts)
			start_tls(login);
	}
}

static bool is_one_of(const char *text, const char *const words[4])
{
	for (size_t i = 0; i < 4; i++) {
		if (strcasecmp(text, words[i]) == 0)
			return true;
	}
	return false;
}

static bool read_replication(struct login *login, const char *value)
{
	if (strcmp(value, "database") == 0)
		login->replication = "database";
	else if (is_one_of(value, (const char *[]){ "true", "on", "yes", "1" }))
		login->replication = "true";
	return login->replication ||
	       is_one_of(value, (const char *[]){ "false", "off", "no", "0" });
}

static char *copy_name(struct span name)
{
	name = span_head(name, MAX_NAME_LEN);
	return xmemdup(name.data, name.len);
}

static bool lacks_tls(const struct login *login)
{
	return runtime_current()->config->client_tls_sslmode >= SSLMODE_REQUIRE && tls_for(login) &&
	       !conn_is_tls(&login->client->conn);
}

static void take_startup(struct login *login, const struct startup_packet *packet)
{
	struct client *client = login->client;
	struct span rest = packet->parameters, user = span_of(""), database = user;
	const char *replication = "false";

	for (struct startup_parameter parameter; startup_next_parameter(&rest, &parameter);) {
		if (span_is(parameter.name, "user"))
			user = parameter.value;
		else if (span_is(parameter.name, "database"))
			database = parameter.value;
		else if (span_is(parameter.name, "replication"))
			replication = parameter.value.data;
	}
	login->handshake.user = copy_name(user);
	login->handshake.database = copy_name(database.len ? database : user);
	client->key_len = packet->minor_version >= 2 ? CLIENT_KEY_MAX : CANCEL_KEY_MIN;
	write_negotiate_version(&client->conn.out, packet, NEWEST_MINOR_VERSION);

	bool is_console = config_is_console_name(login->handshake.database);
	if (is_console && span_is(user, PING_USER)) {
		/* Pings come every few seconds, so avoid client_fail(), which logs. */
		write_error(&client->conn.out, "FATAL", SQLSTATE_INVALID_AUTHORIZATION,
		            PING_ANSWER);
		client_close(client, "it was a ping");
		return;
	}
	if (user.len == 0)
		client_fail(client, SQLSTATE_INVALID_AUTHORIZATION,
		            "no PostgreSQL user name specified in startup packet");
	else if (lacks_tls(login))
		client_fail(client, SQLSTATE_INVALID_AUTHORIZATION, "SSL required");
	else if (!read_replication(login, replication))
		client_fail(client, SQLSTATE_INVALID_VALUE,
		            "invalid value for parameter \"replication\": \"%s\"", replication);
	else if (is_console && login->replication)
		client_fail(client, SQLSTATE_NOT_SUPPORTED, "the console has no replication");
	else if (!is_console && !clients_have_room())
		client_refuse_full(client);
	else if (admission_read_parameters(login, packet->parameters))
		authenticate_begin(login);
}

size_t startup_packet_read(struct login *login, struct span input)
{
	struct client *client = login->client;
	struct reader first = reader_of(input);
	struct startup_packet packet;

	if (!login->asked_ssl && !login->asked_gss && read_u8(&first) == TLS_HANDSHAKE_RECORD) {
		take_direct_tls(login);
		return 0;
	}
	switch (startup_parse(input, &packet)) {
	case STARTUP_INCOMPLETE:
		return 0;
	case STARTUP_INVALID:
		if (packet.old_protocol) {
			write_old_protocol_error(&client->conn.out, packet.cause);
			client_close(client, packet.cause);
		} else {
			client_fail(client, packet.sqlstate, "%s", packet.cause);
		}
		return 0;
	case STARTUP_SSL:
		answer_encryption(login, &login->asked_ssl, tls_for(login),
		                  input.len > packet.size);
		break;
	case STARTUP_GSSENC:
		answer_encryption(login, &login->asked_gss, false, false);
		break;
	case STARTUP_CANCEL:
		/* Allowed without TLS even if TLS is required: older libpq never encrypts it. */
		login->step = LOGIN_BUSY;
		cancel_route(client, packet.cancel_pid, packet.cancel_key);
		break;
	case STARTUP_LOGIN:
		login->step = LOGIN_BUSY;
		take_startup(login, &packet);
		break;
	}
	return packet.size;
}
