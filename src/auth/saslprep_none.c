/* Stands in for saslprep.c in a build without libidn. */
#include "auth/saslprep.h"

const bool saslprep_available = false;

char *saslprep(const char *password)
{
	(void)password;
	return NULL;
}
