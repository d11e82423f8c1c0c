/* The arithmetic and the syntax of SCRAM-SHA-256 (RFC 5802, RFC 7677), common to both roles. */
#pragma once

#include "auth/crypto.h"
#include "wire/reader.h"

#define SCRAM_MECHANISM "SCRAM-SHA-256"
#define SCRAM_MECHANISM_PLUS "SCRAM-SHA-256-PLUS"
#define SCRAM_BINDING_FLAG "p=tls-server-end-point"

/* The parameters that, together with a password, determine the keys. */
struct scram_params {
	struct span salt;
	unsigned iterations;
};

/* `client` logs in; `stored` checks a login; `server` signs for the server. */
struct scram_keys {
	struct digest client, stored, server;
};

bool scram_params_equal(struct scram_params a, struct scram_params b);

/* Applies SASLprep and derives the keys. Deriving is slow: see derivation.h. */
bool scram_derive(const char *password, struct scram_params params, struct scram_keys *keys);

/* `transcript` is the RFC's AuthMessage. */
void scram_prove(const struct scram_keys *keys, struct span transcript, struct digest *proof);
/* Needs only the stored key. A right proof reveals the client key, which is then filled in. */
bool scram_check_proof(struct scram_keys *keys, struct span transcript, const struct digest *proof);
void scram_sign(const struct scram_keys *keys, struct span transcript, struct digest *signature);

void scram_append_nonce(struct buf *out);
/*
 * Appends the value of attribute `c`: the header that `flag` opens and, for 'p', the binding data.
 */
void scram_append_binding(struct buf *out, char flag, struct span binding);
/* Returns the header of a client's first message, for the flag 'n', 'y' or 'p'. */
const char *scram_header(char flag);

/* Reads up to `delimiter` and past it, or to the end if there is none. */
struct span scram_read_until(struct reader *reader, char delimiter);
/* Reads `name=value` and its comma. Fails the reader if something else comes next. */
struct span scram_read_attribute(struct reader *reader, char name);
/* Reads attribute `r`, which must be printable and not empty. */
struct span scram_read_nonce(struct reader *reader);
/* Reads past optional attributes, up to the end or to a proof. */
void scram_skip_extensions(struct reader *reader);
/* Returns the decimal number in `text` if it is from 1 to INT_MAX, or else 0. */
unsigned scram_parse_iterations(struct span text);
