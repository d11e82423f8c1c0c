#include "auth/saslprep.h"

#include <stringprep.h>

#include "base/mem.h"

const bool saslprep_available = true;

/*
 * The RFC checks the normalized text. PostgreSQL checks it before normalizing, and its verifiers
 * are the ones to match. So this function returns the library's profile without that step.
 */
static Stringprep_profile *steps_before_normalizing(void)
{
	size_t count = 0, kept = 0;

	while (stringprep_saslprep[count].operation)
		count++;

	Stringprep_profile *steps = xcalloc(count + 1, sizeof(*steps));
	for (size_t i = 0; i < count; i++) {
		if (stringprep_saslprep[i].operation != STRINGPREP_NFKC)
			steps[kept++] = stringprep_saslprep[i];
	}
	return steps;
}

char *saslprep(const char *password)
{
	/* Mapping never lengthens the text, but the library wants room to spare. */
	size_t room = 2 * strlen(password) + 2;
	char *mapped = xcalloc(room, 1);
	char *normalized = NULL;
	Stringprep_profile *steps = steps_before_normalizing();

	memcpy(mapped, password, strlen(password) + 1);
	if (stringprep(mapped, room, STRINGPREP_NO_UNASSIGNED, steps) == STRINGPREP_OK && *mapped)
		normalized = stringprep_utf8_nfkc_normalize(mapped, -1);
	explicit_bzero(mapped, room);
	free(mapped);
	free(steps);
	return normalized;
}
