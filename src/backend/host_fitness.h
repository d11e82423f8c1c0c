/* The server that a backend is connected to, and whether its pool should still be using it. */
#pragma once

#include "backend/dial.h"

struct origin {
	char *host; /* as the entry has it */
	char *key;  /* for hosts.h */
	enum host_state role;
	bool is_second_best; /* a primary, for prefer-standby */
	unsigned hosts_version;
	/* What it had reported when it joined the pool, and when that was last looked at. */
	struct settings *first_report, *last_report;
};

void origin_init(struct origin *origin, const struct dialed *dialed);
void origin_release(struct origin *origin);

/* Each gives the reason for which the member must serve no other client, or NULL. */

/* Takes what the server has reported since the last call. Cheap when that is nothing. */
const char *origin_take_report(struct origin *origin, const struct member *member);
/* Takes what DNS and the role checks have learnt. For each tick. */
const char *origin_review(struct origin *origin, const struct member *member,
                          const struct address *address);

/* Whether its role can change while it is connected. It says so only in reply to a query. */
bool origin_can_change(const struct origin *origin, const struct member *member);
