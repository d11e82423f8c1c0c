/*
 * Iterates over the items of a comma list, such as the value of a setting:
 *
 *	struct comma_list list = comma_list_words(text);
 *
 *	for (struct span item; comma_list_next(&list, &item);)
 */
#pragma once

#include "base/span.h"

struct comma_list {
	const char *rest; /* NULL after the last item */
	const char *separators;
	bool keeps_empty_items;
};

/* A list in which blanks separate items as commas do, and empty items are skipped. */
static inline struct comma_list comma_list_words(const char *text)
{
	return (struct comma_list){ text, ", \t", false };
}

/* A list that only commas separate. Empty items count, so n commas always give n + 1 items. */
static inline struct comma_list comma_list_fields(const char *text)
{
	return (struct comma_list){ text, ",", true };
}

/* Points `item` at the next item, without the blanks around it. Returns false at the end. */
bool comma_list_next(struct comma_list *list, struct span *item);
