/* The packets that open a connection, which have a length but no type, and the replies to them. */
#pragma once

#include "wire/writer.h"

enum {
	STARTUP_PACKET_MAX = 10000,
	CANCEL_KEY_MIN = 4,
	CANCEL_KEY_MAX = 256,
};

enum startup_kind {
	STARTUP_INCOMPLETE, /* wait for more bytes */
	STARTUP_INVALID,
	STARTUP_LOGIN, /* StartupMessage */
	STARTUP_SSL,
	STARTUP_GSSENC,
	STARTUP_CANCEL,
};

/* The spans of a packet point into the input. */
struct startup_packet {
	size_t size; /* the bytes to consume */

	/*
	 * These are set for STARTUP_LOGIN. The major version is 3, and the layout of the parameters
	 * is sound.
	 */
	uint16_t minor_version;
	struct span parameters;

	/* These are set for STARTUP_CANCEL. */
	uint32_t cancel_pid;
	struct span cancel_key;

	/* These are set for STARTUP_INVALID. Both texts are static strings. */
	const char *sqlstate, *cause;
	bool old_protocol; /* the client can read only write_old_protocol_error() */
};

/* Parses the packet at the front of `input`, without consuming it. */
enum startup_kind startup_parse(struct span input, struct startup_packet *packet);

/* Both spans are also C strings. */
struct startup_parameter {
	struct span name, value;
};

/* Takes the next parameter off the front of a copy of a packet's `parameters`. */
bool startup_next_parameter(struct span *parameters, struct startup_parameter *parameter);

/*
 * Returns whether a parameter asks for a protocol extension (`_pq_.*`) instead of naming a setting.
 */
bool startup_is_extension(struct span name);

/*
 * Writes NegotiateProtocolVersion if the client asked for a minor version above `newest_minor` or
 * for extensions, all of which are declined. Otherwise writes nothing.
 */
void write_negotiate_version(struct buf *out, const struct startup_packet *packet,
                             uint16_t newest_minor);

/* Writes a StartupMessage for protocol 3.0. */
void write_startup(struct buf *out, const struct startup_parameter *parameters, size_t count);
void write_ssl_request(struct buf *out);
void write_cancel_request(struct buf *out, uint32_t pid, struct span key);
void write_backend_key(struct buf *out, uint32_t pid, struct span key);
/* Writes a fatal error in the format of protocol 2. */
void write_old_protocol_error(struct buf *out, const char *message);
