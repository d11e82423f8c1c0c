/*
 * Collects what a server sends between AuthenticationOk and ReadyForQuery: its parameters, its
 * cancel key and its role. If the role matters, a server too old to report it is queried for it.
 */
#pragma once

#include "backend/host_states.h"
#include "session/settings.h"
#include "wire/message.h"

/* A zeroed struct is ready for the first message. */
struct server_parameters {
	struct settings *reported;
	uint32_t pid;
	struct buf key;
	enum host_state role;
	bool has_asked, is_over; /* ROLE_QUERY was sent; the login is complete */
};

/* Handles a whole message other than an error or a notice. Returns false if it is unexpected. */
bool server_parameters_receive(struct server_parameters *server, const struct message *message,
                               enum session_attrs attrs, struct buf *out);
/* Frees what the struct holds, and zeroes it. */
void server_parameters_release(struct server_parameters *server);
