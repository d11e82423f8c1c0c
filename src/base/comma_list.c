#include "base/comma_list.h"

#include <ctype.h>

bool comma_list_next(struct comma_list *list, struct span *item)
{
	while (list->rest) {
		const char *start = list->rest + strspn(list->rest, " \t");
		size_t len = strcspn(start, list->separators);

		list->rest = start[len] ? start + len + 1 : NULL;
		while (len && isblank((unsigned char)start[len - 1]))
			len--;
		if (len || list->keeps_empty_items) {
			*item = (struct span){ start, len };
			return true;
		}
	}
	return false;
}
