/*
 * Notices what a client's statement may do: what the next probe must ask, whether it may pin, and
 * what it means for a retry. Internal to session/.
 */
#pragma once

#include "link/link.h"

/* A statement that is about to run. */
struct inspection {
	struct link *link;
	const struct sql_statement *facts;
	struct span sql; /* the text that the facts' offsets refer to */
	struct sql_dialect dialect;
	struct span arguments; /* of the Bind; empty for a Query */
};

/* `hazards` is what hazards_flags() gave for it, or for a Query that it is part of. */
void inspect_statement(const struct inspection *inspection, uint32_t hazards);
/* The same for a prepared statement. */
void inspect_prepared(struct link *link, struct statement *statement, struct span arguments);
/* For code of which the pooler has no text. */
void inspect_unreadable(struct link *link, struct span arguments);
/* For a statement that is now being run, in order. */
void inspect_run(struct link *link, const struct sql_statement *facts);

/* Something with these flags runs, in the client's own text or out of sight. */
void inspect_flags(struct link *link, uint32_t flags);
/* Asks for whatever looks like a custom setting's name in its strings and its parameters. */
void inspect_guesses(const struct inspection *inspection);
/*
 * The name that an argument gives to a setting, behind `prefix` and folded, to free. NULL if it
 * cannot be told.
 */
char *inspect_setting_name(const struct inspection *inspection, const char *prefix,
                           struct sql_argument argument);

/* Has the next probe ask for a setting. `why` is one of the ASKED_ strings. */
void inspect_setting(struct link *link, const char *name, const char *why);
/* The same for a name in the client's encoding. */
void inspect_client_setting(struct link *link, const char *name, const char *why);
/* The server has reported a change that outlasted the transaction. */
void inspect_reported(struct link *link, const char *name);
