#include "pool/member.h"

struct member *members_find(struct list *members, uint64_t id)
{
	list_each(node, members) {
		struct member *member = CONTAINER_OF(node, struct member, idle);

		if (member->mirror->id == id)
			return member;
	}
	return NULL;
}

const char *member_reason_to_close(const struct member *member, usec_t now)
{
	const struct subpool *subpool = member->subpool;

	if (member->mirror->spent)
		return "its state cannot be reset";
	if (subpool->is_paused)
		return "its database is paused";
	if (member->generation != subpool->pool->database->generation || subpool->is_removed)
		return "its database has been reconfigured or told to reconnect";
	if (member->born <= subpool->pool->vacated_at)
		return "its database is being dropped, renamed or copied";
	if (member->mirror->born < subpool->pool->shared.outdated_at)
		return "the defaults of its role or database have changed";
	if (member->mirror->has_served && now - member->born >= subpool->options.server_lifetime)
		return "server_lifetime";
	return NULL;
}

void members_close_unfit(struct list *members)
{
	list_each(node, members) {
		struct member *member = CONTAINER_OF(node, struct member, idle);
		const char *reason = member_reason_to_close(member, worker_now());

		if (reason)
			member->subpool->pool->hooks->close(member, reason);
	}
}
