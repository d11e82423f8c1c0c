/*
 * What a server says between AuthenticationOk and being ready: its parameters, its cancel key and
 * its role. One that is too old to report its role is asked, if the role matters.
 */
#pragma once

#include "backend/host_states.h"
#include "session/settings.h"
#include "wire/message.h"

/* A zeroed struct is ready for the first message. */
struct greeting {
	struct settings *reported;
	uint32_t pid;
	struct buf key;
	enum host_state role;
	bool has_asked, is_over;
};

/* Takes any whole message but an error or a notice. False if it does not belong here. */
bool greeting_take(struct greeting *greeting, const struct message *message,
                   enum session_attrs attrs, struct buf *out);
/* Leaves it zeroed. */
void greeting_release(struct greeting *greeting);
