#include "login/system_user.h"

#include <errno.h>
#include <pwd.h>

#include "base/mem.h"
#include "loop/offload.h"

enum {
	FIRST_ROOM = 1024,
	MOST_ROOM = 1024 * 1024
};

struct system_user_search {
	struct offload job;
	uid_t uid;
	char *name;
	void (*done)(void *owner, const char *name);
	void *owner;
};

static void work(struct offload *job)
{
	struct system_user_search *search = CONTAINER_OF(job, struct system_user_search, job);
	int error = ERANGE;

	for (size_t room = FIRST_ROOM; error == ERANGE && room <= MOST_ROOM; room *= 2) {
		char *texts = xmalloc(room);
		struct passwd entry, *found;

		error = getpwuid_r(search->uid, &entry, texts, room, &found);
		if (!error && found)
			search->name = xstrdup(found->pw_name);
		free(texts);
	}
}

static void finish(struct offload *job)
{
	struct system_user_search *search = CONTAINER_OF(job, struct system_user_search, job);

	if (search->owner)
		search->done(search->owner, search->name);
	free(search->name);
	free(search);
}

struct system_user_search *
system_user_search_start(uid_t uid, void (*done)(void *owner, const char *name), void *owner)
{
	struct system_user_search *search = xmalloc(sizeof(*search));

	*search = (struct system_user_search){ .uid = uid, .done = done, .owner = owner };
	if (offload_submit(&search->job, work, finish))
		return search;
	free(search);
	return NULL;
}

void system_user_search_abandon(struct system_user_search *search)
{
	if (search)
		search->owner = NULL;
}
