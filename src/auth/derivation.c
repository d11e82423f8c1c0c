#include "auth/derivation.h"

#include <stdatomic.h>

#include "auth/secret_keys.h"

struct derivation {
	atomic_uint references;
	atomic_bool derived;
	struct secret *password;
	struct scram_params params;
	struct scram_keys keys;
	char salt[];
};

struct derivation *derivation_new(struct secret *password, struct scram_params params)
{
	struct derivation *derivation = xcalloc(1, sizeof(*derivation) + params.salt.len);

	atomic_init(&derivation->references, 1);
	derivation->password = secret_ref(password);
	derivation->params = params;
	derivation->params.salt.data = memcpy(derivation->salt, params.salt.data, params.salt.len);
	return derivation;
}

struct derivation *derivation_ref(struct derivation *derivation)
{
	atomic_fetch_add(&derivation->references, 1);
	return derivation;
}

void derivation_unref(struct derivation *derivation)
{
	if (!derivation || atomic_fetch_sub(&derivation->references, 1) > 1)
		return;
	secret_unref(derivation->password);
	explicit_bzero(&derivation->keys, sizeof(derivation->keys));
	free(derivation);
}

void derivation_run(struct derivation *derivation)
{
	bool abandoned = derivation->references == 1;

	if (!abandoned)
		derivation->derived = secret_derive_keys(derivation->password, derivation->params,
		                                         &derivation->keys);
}

const struct scram_keys *derivation_keys(const struct derivation *derivation)
{
	return derivation->derived ? &derivation->keys : NULL;
}
