/*
 * Notices what a client's statement may do: what the next probe must ask, whether it may pin, and
 * what it means for a retry. Internal to session/.
 */
#pragma once

#include "session/link.h"

/* A statement that is about to run. */
struct noticing {
	struct link *link;
	const struct sql_statement *facts;
	struct span sql; /* the text that the facts' offsets refer to */
	struct sql_dialect dialect;
	struct span arguments; /* of the Bind; empty for a Query */
};

/* `hazards` is what hazards_flags() gave for it, or for a Query that it is part of. */
void notice_statement(const struct noticing *noticing, uint32_t hazards);
/* The same for a prepared statement. */
void notice_prepared(struct link *link, struct statement *statement, struct span arguments);
/* For code of which the pooler has no text. */
void notice_unreadable(struct link *link, struct span arguments);
/* For a statement that is now being run, in order. */
void notice_run(struct link *link, const struct sql_statement *facts);

/* Something with these flags runs, in the client's own text or out of sight. */
void notice_flags(struct link *link, uint32_t flags);
/* Asks for whatever looks like a custom setting's name in its strings and its parameters. */
void notice_guesses(const struct noticing *noticing);
/*
 * The name that an argument gives to a setting, behind `prefix` and folded, to free. NULL if it
 * cannot be told.
 */
char *notice_setting_name(const struct noticing *noticing, const char *prefix,
                          struct sql_argument argument);

/* Has the next probe ask for a setting. `why` is one of the ASKED_ strings. */
void notice_setting(struct link *link, const char *name, const char *why);
/* The same for a name in the client's encoding. */
void notice_client_setting(struct link *link, const char *name, const char *why);
/* The server has reported a change that outlasted the transaction. */
void notice_reported(struct link *link, const char *name);

void asks_clear(struct asks *asks);
