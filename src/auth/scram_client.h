/*
 * The messages of SCRAM in the role of the client. Keys are the caller's business. A zeroed struct
 * is ready. A function that reads gives NULL, or a static string that says what is wrong.
 */
#pragma once

#include "auth/scram.h"

struct scram_client {
	struct buf binding; /* the caller fills it under TLS */
	struct buf nonce, transcript, salt;
	unsigned iterations;
	char binding_flag;
	struct digest signature; /* what the server must send */
};

void scram_client_release(struct scram_client *client);

/* Reads the list of mechanisms in AuthenticationSASL. */
const char *scram_client_read_offer(struct scram_client *client, struct span mechanisms);
/* Writes SASLInitialResponse. */
void scram_client_begin(struct scram_client *client, struct buf *out);
const char *scram_client_read_challenge(struct scram_client *client, struct span message);
/* Returns the salt and the iteration count that the server's challenge gave. */
struct scram_params scram_client_params(const struct scram_client *client);
/* Writes SASLResponse. */
void scram_client_prove(struct scram_client *client, const struct scram_keys *keys,
                        struct buf *out);
const char *scram_client_read_signature(const struct scram_client *client, struct span message);
