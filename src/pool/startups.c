#include "pool/startups.h"

#include "base/mem.h"

void startups_init(struct startups *startups)
{
	*startups = (struct startups){ .next = 0 };
	pthread_mutex_init(&startups->lock, NULL);
}

static void assign(struct startup *to, const struct startup *from)
{
	settings_assign(&to->asked, from->asked);
	settings_assign(&to->accepted, from->accepted);
	settings_assign(&to->view, from->view);
	defaults_assign(&to->defaults, from->defaults);
}

void startup_release(struct startup *startup)
{
	assign(startup, &(struct startup){ 0 });
}

static void clear(struct startups *startups)
{
	for (size_t i = 0; i < COUNT_OF(startups->known); i++)
		startup_release(&startups->known[i]);
}

void startups_destroy(struct startups *startups)
{
	clear(startups);
	settings_release(startups->fresh_view);
	pthread_mutex_destroy(&startups->lock);
}

static struct startup *find(struct startups *startups, const struct settings *asked)
{
	for (size_t i = 0; i < COUNT_OF(startups->known); i++) {
		struct startup *known = &startups->known[i];

		if (known->view && settings_equal(known->asked, asked))
			return known;
	}
	return NULL;
}

bool startups_find(struct startups *startups, struct startup *startup)
{
	pthread_mutex_lock(&startups->lock);
	const struct startup *known = find(startups, startup->asked);
	if (known)
		assign(startup, known);
	pthread_mutex_unlock(&startups->lock);
	return known != NULL;
}

void startups_add(struct startups *startups, const struct startup *startup)
{
	pthread_mutex_lock(&startups->lock);
	struct startup *place = find(startups, startup->asked);
	assign(place ? place : &startups->known[startups->next++ % COUNT_OF(startups->known)],
	       startup);
	pthread_mutex_unlock(&startups->lock);
}

void startups_note_backend(struct startups *startups, struct settings *view)
{
	pthread_mutex_lock(&startups->lock);
	if (!settings_equal(startups->fresh_view, view)) {
		clear(startups);
		settings_assign(&startups->fresh_view, view);
	}
	pthread_mutex_unlock(&startups->lock);
}

struct settings *startups_fresh_view(struct startups *startups)
{
	pthread_mutex_lock(&startups->lock);
	struct settings *view = settings_retain(startups->fresh_view);
	pthread_mutex_unlock(&startups->lock);
	return view;
}

void startups_forget(struct startups *startups)
{
	pthread_mutex_lock(&startups->lock);
	clear(startups);
	pthread_mutex_unlock(&startups->lock);
}
