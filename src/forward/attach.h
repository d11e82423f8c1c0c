/* A link's life: its backend logs in, and its clients come and go. */
#pragma once

#include "link/link.h"

/*
 * After the backend's login, in which it gave `reported` and `pid`. Takes over the reference to
 * `watch`. `connect_query` may be empty. Wait for link_settle().
 */
void link_start(struct link *link, struct settings *reported, uint32_t pid,
                struct hazard_watch *watch, const char *connect_query);
void link_destroy(struct link *link);
/* For a link with no client that has moved to a worker with other options. */
void link_set_options(struct link *link, const struct session_options *options);

/* Wait for link_settle() unless session_is_checked(). */
void link_attach(struct link *link, struct session *session, struct transaction *transaction,
                 struct buf *to_client);
/* For a link that has settled, and link_can_release(). */
void link_release(struct link *link);
/*
 * For a client that has gone, or must go to another backend. True if this one can be reused after
 * link_settle(). False if it must be closed, with not a byte more sent, since a Sync could commit
 * what the client abandoned.
 */
bool link_leave(struct link *link);

/* Whether the client would lose nothing with this backend. */
bool link_holds_nothing(const struct link *link);
/* For a backend that has died: takes back the transaction's changes to the client's names. */
void link_forget_requests(struct link *link);

/* Writes the ParameterStatus messages that are due. Call it ahead of each ReadyForQuery. */
void link_write_view(struct link *link, struct buf *out);
