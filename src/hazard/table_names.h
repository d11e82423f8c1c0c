/*
 * Finds the tables whose types PL/pgSQL compiles into a routine, and the temporary tables that
 * could be among them. The search is by plain text, so it also looks inside strings and errs
 * towards more.
 *
 * A list of names is a string in which each name has a blank on both sides.
 */
#pragma once

#include "base/buf.h"

/* Adds each table that `source` names as in table.column%TYPE or table%ROWTYPE. */
void table_names_add_percent_type(struct buf *names, struct span source);
/* Adds the words that may name a temporary table that `source` creates. */
void table_names_add_temporary(struct buf *names, struct span source);
/* Whether two lists have a name in common. */
bool table_names_overlap(const char *names, const char *others);
