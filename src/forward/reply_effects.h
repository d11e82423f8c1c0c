/* What follows when a reply settles an entry of the ledger. Internal to session/. */
#pragma once

#include "forward/replies.h"

/* The entry has been taken off the ledger. */
void effect_confirmed(struct link *link, struct owed *entry);
/* The same, but its message failed or was skipped. */
void effect_dropped(struct link *link, struct owed *entry);

/* False if the tag shows that the ledger and the server are out of step. */
bool effect_of_tag(struct link *link, const struct owed *entry, struct span tag);

/* Drops what the server now skips, and decides who hears of the error. False if it is malformed. */
bool effect_of_error(struct link *link, const struct message *message, struct link_event *event);

/* At the ReadyForQuery that ends a request of the client's. */
void effect_request_ended(struct link *link);
