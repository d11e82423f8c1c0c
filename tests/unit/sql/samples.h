/* Statements with the facts expected of them. Each table ends with a sample that has no text. */
#pragma once

#include "sql/facts.h"

struct sample {
	const char *text;
	enum sql_kind kind;
	uint32_t flags;
	/*
	 * In order, with spaces between: `f()` for a call,
	 * `name=value/local` for a setting (`?` if unknown, `<reset>`), then `@name`, then the
	 * three modes as `#421`.
	 */
	const char *details;
};

extern const struct sample command_samples[], setting_samples[], call_samples[];

enum {
	SETS_BY_CALL = SQL_CALLS | SQL_SETS,
	INSERTS = SQL_MAY_NEXTVAL | SQL_NEXTVAL,
	UNLOCKS = SQL_CALLS | SQL_ADVISORY | SQL_OUTLIVES_ROLLBACK,
	LOCKS = UNLOCKS | SQL_WANTS_PIN,
	MAKES_TEMP = SQL_TEMP | SQL_WANTS_PIN,
	DEFINES = SQL_TEMP | SQL_DEFINES,
	LEAVES_STATE = SQL_LOADS | SQL_WANTS_PIN | SQL_OUTLIVES_ROLLBACK,
};
