/*
 * Start-up settings that a backend of the pool has accepted, so that the next client with the same
 * ones logs in without a backend. Thread-safe, and of a fixed size.
 */
#pragma once

#include <pthread.h>

#include "link/link.h"

struct startup {
	struct settings *asked;    /* as the client spelt them */
	struct settings *accepted; /* in the server's spelling */
	struct settings *view;     /* what ParameterStatus then said; NULL in an empty place */
	struct defaults *defaults; /* the role and database defaults then in force */
};

struct startups {
	pthread_mutex_t lock;
	struct startup known[32];
	unsigned next;
	struct settings *fresh_view; /* what the latest new backend reported */
};

void startups_init(struct startups *startups);
void startups_destroy(struct startups *startups);

/* Looks up `startup->asked`. If it is known, fills in the other fields with new references. */
bool startups_find(struct startups *startups, struct startup *startup);
/* Remembers the start-up settings that a link's backend has just accepted from its client. */
void startups_remember(struct startups *startups, const struct link *link);

/*
 * Whether the server would store an application_name unchanged. Such a name is left out of what is
 * remembered, since it never fails and often differs.
 */
bool startup_name_is_plain(const char *name);

/* Forgets everything if a new backend reports other values than the one before it. */
void startups_note_backend(struct startups *startups, struct settings *view);
/* Returns a new reference to what the latest new backend reported, or NULL. */
struct settings *startups_fresh_view(struct startups *startups);
void startups_forget(struct startups *startups);

void startup_release(struct startup *startup);
