#include "relay/lastval_hold.h"

#include "pool/reservation.h"
#include "pool/subpool.h"

/*
 * A reservation stops going ahead of a client that has waited this long. A client that reads and
 * draws in turn could otherwise keep its backend for ever.
 */
#define LONGEST_JUMPED_WAIT SECONDS(1)

enum {
	/* A statement stops holding backends after this many holds with no read behind them. */
	MAX_UNUSED_HOLDS = 64
};

static bool has_long_waiter(const struct pool *pool)
{
	for (unsigned i = 0; i < pool->subpool_count; i++) {
		usec_t since = pool->subpools[i].oldest_wait;

		if (since && worker_now() - since >= LONGEST_JUMPED_WAIT)
			return true;
	}
	return false;
}

static bool holds_firmly(const struct client *client, const struct backend *backend)
{
	const struct subpool *subpool = client->subpool;
	struct shared_state *shared = backend->link.shared;
	_Atomic uint8_t *unused = &shared->unused_holds[client->session.drawing_shape];

	/* A backend that is still reserved was claimed by its client ahead of the waiters. */
	if (backend->member.reservation && has_long_waiter(subpool->pool))
		return false;
	if (subpool->config->lastval_hold != LASTVAL_HOLD_AUTO)
		return subpool->config->lastval_hold == LASTVAL_HOLD_ON;
	if (!shared->reads_across || *unused >= MAX_UNUSED_HOLDS)
		return false;
	++*unused;
	return true;
}

void lastval_hold_begin(struct client *client, struct backend *backend)
{
	const struct link *link = &backend->link;
	struct member *member = &backend->member;

	if (link_awaits_request(link))
		return;
	if (link_has_drawn(link))
		member_reserve(member,
		               holds_firmly(client, backend) ? RESERVED_FIRMLY : RESERVED_SOFTLY,
		               worker_now() + client->subpool->config->lastval_hold_time);
	else if (link_facts(link)->reads_across && member->reservation)
		member_reserve(member, RESERVED_SOFTLY, member->reserved_until);
	if (worker_now() >= member->reserved_until ||
	    (member->reservation == RESERVED_SOFTLY && client->subpool->waiting > 0))
		member_cancel_reservation(member);
}

static struct member *find(struct client *client)
{
	const struct session *session = &client->session;
	struct member *member =
		session->nextval_backend
			? subpool_find_reserved(client->subpool, session->nextval_backend)
			: NULL;

	return member && member->mirror->sequences.writer == session->id ? member : NULL;
}

struct member *lastval_hold_claim(struct client *client, uint32_t flags)
{
	struct member *member = find(client);

	if (!member)
		return NULL;
	/* A request that only draws again has no claim to go ahead of those who wait. */
	if (member->reservation == RESERVED_FIRMLY &&
	    pool_unserved_count(client->subpool->pool) > 0 &&
	    (flags & (SQL_MAY_NEXTVAL | SQL_READS_CURRVAL)) == SQL_MAY_NEXTVAL) {
		subpool_end_reservation(member);
		return NULL;
	}
	subpool_withdraw(member);
	return member;
}

void lastval_hold_end(struct client *client)
{
	struct member *member = client->subpool ? find(client) : NULL;

	if (member)
		subpool_end_reservation(member);
}
