#include "pool/reservation.h"

void member_set_aside(struct member *member)
{
	member->is_on_reserved_list = true;
	list_prepend(&member->subpool->reserved, &member->idle);
	member->subpool->reserved_counts[member->reservation]++;
}

struct member *subpool_find_reserved(struct subpool *subpool, uint64_t id)
{
	return members_find(&subpool->reserved, id);
}

/* Whether some waiter has no backend idle or opening for it, or another pool needs a slot. */
static bool pool_is_short_of_backends(const struct pool *pool)
{
	unsigned wanted = pool_unserved_count(pool), coming = wanted ? pool->opening : 0;

	for (unsigned i = 0; i < pool->subpool_count && coming < wanted; i++)
		coming += pool->subpools[i].idle_count;
	return coming < wanted || pool->evictions_owed > 0;
}

void reservations_expire(struct subpool *subpool)
{
	for (struct list *node = subpool->reserved.prev, *before; node != &subpool->reserved;
	     node = before) {
		struct member *member = CONTAINER_OF(node, struct member, idle);

		before = node->prev;
		if (worker_now() >= member->reserved_until ||
		    (member->reservation == RESERVED_SOFTLY &&
		     pool_is_short_of_backends(subpool->pool))) {
			subpool_withdraw(member);
			member_make_idle(member);
		}
	}
}

void reservations_reclaim_soft(struct pool *pool)
{
	for (unsigned i = 0; i < pool->subpool_count; i++) {
		if (pool->subpools[i].reserved_counts[RESERVED_SOFTLY] > 0 &&
		    pool_is_short_of_backends(pool))
			subpool_kick(&pool->subpools[i]);
	}
}
