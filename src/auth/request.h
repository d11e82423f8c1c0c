/* The Authentication message, with which a server leads a login. */
#pragma once

#include "wire/writer.h"

enum auth_request {
	REQUEST_OK = 0,
	REQUEST_PASSWORD = 3,
	REQUEST_MD5 = 5,
	REQUEST_GSS = 7,
	REQUEST_SSPI = 9,
	REQUEST_SASL = 10,
	REQUEST_SASL_CONTINUE = 11,
	REQUEST_SASL_FINAL = 12,
};

enum {
	MD5_SALT_LEN = 4
};

/* Starts the message. Append its data, then call message_end(). */
size_t auth_request_begin(struct buf *out, enum auth_request request);
void write_auth_request(struct buf *out, enum auth_request request, struct span data);
