/*
 * Keeps currval() and lastval() from giving another client's value.
 *
 * Those values cannot be read out and restored, only discarded, and by the time that a client asks
 * for its own it is too late to discard anyone else's. So another client's are discarded ahead of a
 * transaction that may draw from a sequence. Inside a transaction, DISCARD would take its snapshot.
 */
#pragma once

#include "link/link.h"

/*
 * Whether DISCARD SEQUENCES must go ahead of a transaction whose first statement has these flags.
 * `may_go_on` says that statements which cannot be seen yet may follow in it.
 */
bool sequences_need_discard(struct link *link, uint32_t flags, bool may_go_on);
/* Records that a DISCARD SEQUENCES was skipped or failed. */
void sequences_discard_dropped(struct link *link);
/* Records that the client's own DISCARD SEQUENCES or DISCARD ALL has completed. */
void sequences_note_client_discard(struct link *link);

/*
 * Discards others' values ahead of a statement or Query if it needs that, and records its own draws
 * and reads. Returns false if the message must be offered again after a barrier.
 */
bool sequences_guard(struct link *link, uint32_t flags, const struct sql_statement *first,
                     struct span sql, struct span arguments);
/* Records the draws of a transaction that turns out, once it is over, to have had these flags. */
void sequences_note_late(struct link *link, uint32_t flags);
/* Takes the name of a sequence that has been drawn from. Returns false if the row is malformed. */
bool sequences_take_row(struct link *link, const struct message *row);
