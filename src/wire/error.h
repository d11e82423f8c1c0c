/* ErrorResponse and NoticeResponse: reading a server's, and writing the pooler's own. */
#pragma once

#include "wire/writer.h"

#define SQLSTATE_CONNECTION_FAILURE "08006"
#define SQLSTATE_PROTOCOL_VIOLATION "08P01"
#define SQLSTATE_NOT_SUPPORTED "0A000"
#define SQLSTATE_INVALID_VALUE "22023"
#define SQLSTATE_NO_TRANSACTION "25P01"
#define SQLSTATE_FAILED_TRANSACTION "25P02"
#define SQLSTATE_IDLE_TRANSACTION_TIMEOUT "25P03"
#define SQLSTATE_TRANSACTION_TIMEOUT "25P04"
#define SQLSTATE_UNKNOWN_STATEMENT "26000"
#define SQLSTATE_INVALID_AUTHORIZATION "28000"
#define SQLSTATE_INVALID_PASSWORD "28P01"
#define SQLSTATE_UNKNOWN_DATABASE "3D000"
#define SQLSTATE_SERIALIZATION_FAILURE "40001"
#define SQLSTATE_DEADLOCK "40P01"
#define SQLSTATE_SYNTAX_ERROR "42601"
#define SQLSTATE_RESERVED_NAME "42939"
#define SQLSTATE_DUPLICATE_STATEMENT "42P05"
#define SQLSTATE_TOO_MANY_CONNECTIONS "53300"
#define SQLSTATE_CONFIGURED_LIMIT "53400"
#define SQLSTATE_PROGRAM_LIMIT "54000"
#define SQLSTATE_CANCELED "57014"
#define SQLSTATE_SHUTDOWN "57P01"
#define SQLSTATE_IDLE_SESSION_TIMEOUT "57P05"

/* Each field is a C string inside the message, and empty when it is absent. */
struct error_fields {
	const char *severity; /* never translated */
	const char *sqlstate, *message, *detail, *hint, *routine;
};

bool error_parse(const struct message *message, struct error_fields *fields);

/* FATAL and PANIC end the connection. */
bool error_is_fatal(const struct error_fields *fields);

/* Writes the fields that are neither NULL nor empty. `type` is MSG_ERROR or MSG_NOTICE. */
void write_report(struct buf *out, char type, const struct error_fields *fields);
void write_error(struct buf *out, const char *severity, const char *sqlstate, const char *message);

/* Copies a well-formed report, with `value` in place of field `code`, or added if it had none. */
void write_report_with(struct buf *out, const struct message *report, char code, const char *value);

/* Returns the value of field `code` in a report, or "". */
const char *error_field(const struct message *report, char code);
