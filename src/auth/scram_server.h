/*
 * The messages of SCRAM in the role of the server. Keys are the caller's business. A zeroed struct
 * is ready. A function that reads gives NULL, or a static string that says what is wrong.
 */
#pragma once

#include "auth/scram.h"

struct scram_server {
	struct buf binding; /* the caller fills it under TLS */
	struct buf nonce, transcript;
	char binding_flag;
	struct digest proof;
};

void scram_server_release(struct scram_server *server);

/* Writes AuthenticationSASL. */
void scram_server_offer(const struct scram_server *server, struct buf *out);
const char *scram_server_read_mechanism(struct scram_server *server, struct span mechanism);
const char *scram_server_read_first(struct scram_server *server, struct span message);
/* Writes AuthenticationSASLContinue. */
void scram_server_challenge(struct scram_server *server, struct scram_params params,
                            struct buf *out);
const char *scram_server_read_final(struct scram_server *server, struct span message);
/* Checks the proof, as scram_check_proof() does. */
bool scram_server_check(const struct scram_server *server, struct scram_keys *keys);
/* Writes AuthenticationSASLFinal. */
void scram_server_sign(const struct scram_server *server, const struct scram_keys *keys,
                       struct buf *out);
