/*
 * Records what a client's statement may do: what the next probe must ask, whether it may pin the
 * backend, and what it means for a retry.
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

/*
 * Inspects a statement's text. `hazards` is what hazards_flags() gave for the statement, or for the
 * Query that it is part of.
 */
void inspect_statement(const struct inspection *inspection, uint32_t hazards);
/* Inspects a prepared statement that is about to run with these Bind arguments. */
void inspect_prepared(struct link *link, struct statement *statement, struct span arguments);
/* Assumes the worst of code of which the pooler has no text. */
void inspect_unreadable(struct link *link, struct span arguments);
/* Follows the transaction's progress. Call it for each statement, in the order that they run. */
void inspect_run(struct link *link, const struct sql_statement *facts);

/* Records that something with these flags runs, in the client's own text or out of sight. */
void inspect_flags(struct link *link, uint32_t flags);
/*
 * Has the next probe ask for whatever looks like a custom setting's name in the statement's strings
 * and parameters.
 */
void inspect_guesses(const struct inspection *inspection);
/*
 * Returns the setting's name that an argument gives, behind `prefix` and folded to lower case, or
 * NULL if the name cannot be told. The caller frees it.
 */
char *inspect_setting_name(const struct inspection *inspection, const char *prefix,
                           struct sql_argument argument);

/* Has the next probe ask for a setting. `why` is one of the ASKED_ strings. */
void inspect_setting(struct link *link, const char *name, const char *why);
/* Has the next probe ask for a setting whose name is in the client's encoding. */
void inspect_client_setting(struct link *link, const char *name, const char *why);
/* Has the next probe ask for a setting whose reported change has outlasted the transaction. */
void inspect_reported(struct link *link, const char *name);
