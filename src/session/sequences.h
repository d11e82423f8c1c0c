/*
 * Keeps currval() and lastval() from giving another client's value. Internal to session/.
 *
 * Those values cannot be read out and restored, only discarded. A column default calls nextval()
 * unseen, and by the time that a client asks for its value it is too late to discard anyone else's.
 * So they are discarded ahead of a statement that may call nextval(), if another client's may have.
 */
#pragma once

#include "session/link.h"

/* Whether DISCARD SEQUENCES must go ahead of a statement with these flags. */
bool sequences_need_discard(struct link *link, uint32_t flags);
/* `entry` is that of the DISCARD SEQUENCES just sent. */
void sequences_discarding(struct link *link, struct owed *entry);
/* That one was skipped or failed. */
void sequences_discard_dropped(struct link *link);
/* Discards if need be, inside the client's transaction, and notes the statement. */
void sequences_guard(struct link *link, uint32_t flags);
