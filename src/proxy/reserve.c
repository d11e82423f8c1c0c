#include "proxy/reserve.h"

#include "pool/shelf.h"
#include "session/local.h"

/* A client that reads and draws in turn could otherwise keep its backend for ever. */
#define LONGEST_JUMPED_WAIT SECONDS(1)

enum {
	/* A statement that has held a backend so often, and was never followed by a read, stops. */
	MAX_UNUSED_HOLDS = 64
};

static bool holds_firmly(const struct client *client, const struct link *link)
{
	const struct shelf *shelf = client->shelf;
	struct commons *commons = link->commons;
	_Atomic uint8_t *unused = &commons->unused_holds[client->session.drawing_shape];
	usec_t oldest_wait = shelf->oldest_wait;

	if (link->notes.reads_across && oldest_wait &&
	    worker_now() - oldest_wait >= LONGEST_JUMPED_WAIT)
		return false;
	if (shelf->config->lastval_hold != LASTVAL_HOLD_AUTO)
		return shelf->config->lastval_hold == LASTVAL_HOLD_ON;
	if (!commons->reads_across || *unused >= MAX_UNUSED_HOLDS)
		return false;
	++*unused;
	return true;
}

void reserve_backend(struct client *client, struct backend *backend)
{
	const struct link *link = &backend->link;
	struct member *member = &backend->member;

	if (link->awaits_request)
		return;
	if (link_has_drawn(link)) {
		member->reserved_until = worker_now() + client->shelf->config->lastval_hold_time;
		member->reservation =
			holds_firmly(client, link) ? RESERVED_FIRMLY : RESERVED_SOFTLY;
	} else if (link->notes.reads_across && member->reservation) {
		member->reservation = RESERVED_SOFTLY;
	}
	if (worker_now() >= member->reserved_until ||
	    (member->reservation == RESERVED_SOFTLY && client->shelf->waiting > 0))
		member->reservation = RESERVED_NOT;
}

static struct member *find(struct client *client)
{
	const struct session *session = &client->session;
	struct member *member =
		session->nextval_backend
			? shelf_find_reserved(client->shelf, session->nextval_backend)
			: NULL;

	return member && member->mirror->sequences.writer == session->id ? member : NULL;
}

struct member *reserve_claim(struct client *client, struct span input)
{
	struct member *member = find(client);

	if (!member)
		return NULL;
	/* A request that only draws again has no claim to go ahead of those who wait. */
	if (member->reservation == RESERVED_FIRMLY &&
	    pool_unserved_count(client->shelf->pool) > 0 &&
	    (local_next_flags(&client->session, input) & (SQL_MAY_NEXTVAL | SQL_READS_CURRVAL)) ==
	            SQL_MAY_NEXTVAL) {
		shelf_end_reservation(member);
		return NULL;
	}
	shelf_withdraw(member);
	return member;
}

void reserve_forget(struct client *client)
{
	struct member *member = client->shelf ? find(client) : NULL;

	if (member)
		shelf_end_reservation(member);
}
