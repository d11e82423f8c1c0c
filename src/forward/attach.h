/* Starts and destroys a link, and joins it to one client after another. */
#pragma once

#include "link/link.h"

/*
 * Starts the link after the backend's login, in which the server gave `reported` and `pid`. Takes
 * over the reference to `watch`. `connect_query` may be empty. The link is ready once link_settle()
 * returns true.
 */
void link_start(struct link *link, struct settings *reported, uint32_t pid,
                struct hazard_watch *watch, const char *connect_query);
void link_destroy(struct link *link);
/* Changes the options of a link with no client, which has moved to another worker. */
void link_set_options(struct link *link, const struct session_options *options);

/*
 * Joins the link to a client. Unless session_is_checked(), the caller must wait for link_settle()
 * before the link takes requests.
 */
void link_attach(struct link *link, struct session *session, struct transaction *transaction,
                 struct buf *to_client);
/* Parts the link from its client. The link must have settled, and link_can_release() must hold. */
void link_release(struct link *link);
/*
 * Parts the link from a client that has gone, or must go to another backend. Returns true if the
 * backend can be reused after link_settle(). Otherwise it must be closed with not a byte more sent,
 * since a Sync could commit what the client abandoned.
 */
bool link_leave(struct link *link);

/* Whether the client would lose nothing if this backend were closed. */
bool link_holds_nothing(const struct link *link);
/*
 * Drops the ledger of a backend that has died, and takes back the transaction's changes to the
 * client's statement names.
 */
void link_forget_requests(struct link *link);

/* Writes the ParameterStatus messages that are due. Call it ahead of each ReadyForQuery. */
void link_write_view(struct link *link, struct buf *out);
