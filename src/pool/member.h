/*
 * A free member on its subpool's lists: putting it there, taking it off, and deciding whether it
 * may serve again. Only the subpool's worker calls these.
 */
#pragma once

#include "pool/pool.h"

/* Puts a member that is on no list at the front of the idle list, with no reservation. */
static inline void member_make_idle(struct member *member)
{
	member->reservation = RESERVED_NOT;
	list_prepend(&member->subpool->idle, &member->idle);
	member->subpool->idle_count++;
}

/* Takes a member off the idle or the reserved list, if it is on either. */
static inline void subpool_withdraw(struct member *member)
{
	if (list_is_empty(&member->idle))
		return;
	list_remove(&member->idle);
	if (member->is_on_reserved_list)
		member->subpool->reserved_counts[member->reservation]--;
	else
		member->subpool->idle_count--;
	member->is_on_reserved_list = false;
}

/* Returns the member of an idle or reserved list whose backend has this id, or NULL. */
struct member *members_find(struct list *members, uint64_t id);

/* Returns why a member must not serve another client, or NULL if it may. */
const char *member_reason_to_close(const struct member *member, usec_t now);
/* Closes the members of an idle or reserved list that have a reason to close. */
void members_close_unfit(struct list *members);
