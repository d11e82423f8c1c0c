/*
 * Everything that a reload replaces, as one immutable, reference-counted snapshot. Each worker has
 * its own current one, so reading it takes no lock.
 */
#pragma once

#include "auth/userlist.h"
#include "config/config.h"
#include "hba/hba.h"
#include "net/network.h"
#include "net/socket.h"
#include "tls/tls.h"

struct runtime {
	atomic_uint refs;
	const struct config *config;
	struct userlist *users;
	struct hba *hba;     /* NULL unless auth_type is hba */
	struct ident *ident; /* or NULL */
	struct networks proxy_networks;
	/* Each is NULL when its sslmode is `disable`. */
	struct tls_context *client_tls, *server_tls;
	struct socket_options socket;
	bool has_client_timeouts; /* some user has one, so clients must be looked at every tick */
};

/* Reads the files that `config` names. `old` may be NULL. NULL on failure, with `*error` to free.
 */
struct runtime *runtime_load(const struct config *config, const struct runtime *old, char **error);
struct runtime *runtime_retain(struct runtime *runtime);
void runtime_release(struct runtime *runtime);

/* The calling worker's. */
struct runtime *runtime_current(void);
/* Takes NULL. */
void runtime_set_current(struct runtime *runtime);
