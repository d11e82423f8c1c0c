/* Applies what follows when a reply, or an error, settles an entry of the ledger. */
#pragma once

#include "forward/replies.h"

/* Applies the effect of an entry whose message succeeded. The entry is already off the ledger. */
void effect_confirmed(struct link *link, struct owed *entry);
/* Cleans up after an entry whose message failed or was skipped. It is already off the ledger. */
void effect_dropped(struct link *link, struct owed *entry);

/*
 * Applies a command tag. Returns false if it shows that the ledger and the server are out of step.
 */
bool effect_of_tag(struct link *link, const struct owed *entry, struct span tag);

/*
 * Handles an ErrorResponse: drops the entries that the server now skips, and decides who hears of
 * the error. Returns false if the message is malformed.
 */
bool effect_of_error(struct link *link, const struct message *message, struct link_event *event);

/* Ends the client's request, at its ReadyForQuery or once it has been rolled back. */
void effect_request_ended(struct link *link);
