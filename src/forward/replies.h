/* Matches each of the backend's messages with the oldest entry of the ledger, and passes it on. */
#pragma once

#include "link/link.h"

enum link_event_kind {
	EVENT_NONE,
	EVENT_READY,    /* the request is over; the caller writes the ReadyForQuery */
	EVENT_ERROR,    /* the caller writes `message` */
	EVENT_REFUSED,  /* the caller writes `message` and calls link_abort(); nothing ran */
	EVENT_NOTIFIED, /* `message` is a notification, for the caller to write */
	EVENT_COPY_IN,  /* the client is now expected to send data */
};

struct link_event {
	enum link_event_kind kind;
	struct message message; /* valid until the next call */
	struct error_fields error;
	bool at_commit; /* the error may come from a commit */
};

/* Takes replies up to the first event, and returns how much of `input` that was. */
size_t link_take_replies(struct link *link, struct span input, struct link_event *event);
