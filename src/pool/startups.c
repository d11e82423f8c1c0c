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

static void add(struct startups *startups, const struct startup *startup)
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

bool startup_name_is_plain(const char *name)
{
	for (const char *at = name; *at; at++) {
		if (*at < ' ' || *at > '~')
			return false;
	}
	return strlen(name) < SQL_NAME_SIZE;
}

void startups_remember(struct startups *startups, const struct link *link)
{
	const struct session *session = link->session;
	const char *name = settings_get(link->tried_startup, "application_name");
	struct startup startup = { 0 };

	settings_assign(&startup.asked, link->tried_startup);
	settings_assign(&startup.accepted, session->startup);
	settings_assign(&startup.view, session->startup_view);
	defaults_assign(&startup.defaults, session->defaults);
	if (name && startup_name_is_plain(name)) {
		const char *inherited = settings_get(link->mirror.inherited, "application_name");
		const char *usual = settings_get(session->defaults->values, "application_name");

		settings_put(&startup.asked, "application_name", NULL);
		settings_put(&startup.accepted, "application_name", inherited);
		settings_put(&startup.view, "application_name",
		             inherited ? inherited
		             : usual   ? usual
		                       : "");
	}
	add(startups, &startup);
	startup_release(&startup);
}
