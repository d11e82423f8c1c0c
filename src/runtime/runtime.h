/*
 * Everything that a reload replaces, as one immutable, reference-counted snapshot. The main thread
 * and each worker have their own current one, so reading it takes no lock.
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
	struct ident *ident; /* NULL without HBA rules or auth_ident_file */
	struct networks proxy_networks;
	/* Each is NULL when its sslmode is `disable`. */
	struct tls_context *client_tls, *server_tls;
	struct socket_options socket;
	bool has_client_timeouts; /* some user has one, so each tick checks the clients */
};

/*
 * Reads the files that `config` names. `old` may be NULL. Returns NULL on failure, with `*error` to
 * free.
 */
struct runtime *runtime_load(const struct config *config, const struct runtime *old, char **error);
struct runtime *runtime_retain(struct runtime *runtime);
void runtime_release(struct runtime *runtime);

/* Returns the calling thread's snapshot. */
struct runtime *runtime_current(void);
/* Replaces the calling thread's snapshot, and takes a reference to the new one. Accepts NULL. */
void runtime_set_current(struct runtime *runtime);
