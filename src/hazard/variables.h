/*
 * Which names in a routine's source have a value that can be worked out: parameters that keep what
 * the caller gave, and the CONSTANT strings of the outermost block. Internal to hazard/.
 */
#pragma once

#include "hazard/map.h"

enum {
	VARIABLES = HAZARD_ARGUMENTS + 8
};

struct variable {
	char name[SQL_NAME_SIZE];
	char value[SQL_NAME_SIZE]; /* of a constant, in lower case */
	bool is_fixed;             /* it is never assigned to, nor declared again */
	bool is_passed_to_call;    /* so the procedure may have assigned to it */
};

struct variables {
	struct variable all[VARIABLES]; /* HAZARD_ARGUMENTS parameters, and then the constants */
	unsigned count;
	bool may_be_columns; /* a column would take precedence over a variable of its name */
};

/*
 * `parameters` has a name on each line. Its data is NULL if a parameter's position in a call may
 * differ from its position in the source.
 */
void variables_read(struct variables *variables, struct span parameters, struct span source,
                    bool is_plpgsql);

/*
 * Gives an argument a parameter's number only if its value is what the routine's own caller gave,
 * and a text if it is a constant. `is_nested` is that of the mention.
 */
struct sql_argument variables_resolve(const struct variables *variables,
                                      struct sql_argument argument, bool is_nested);
