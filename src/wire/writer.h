/* Writes protocol messages to the end of a buffer. */
#pragma once

#include "base/buf.h"
#include "wire/message.h"

/* Starts a message. Pass the result to message_end(), consuming nothing from `out` in between. */
size_t message_begin(struct buf *out, char type);
/* Starts a start-up packet, which is like a message but has no type. */
size_t packet_begin(struct buf *out);
void message_end(struct buf *out, size_t mark);

void write_u16(struct buf *out, uint16_t value);
void write_u32(struct buf *out, uint32_t value);
/* Writes the text and a terminator. */
void write_string(struct buf *out, struct span text);

void write_empty_message(struct buf *out, char type);
/* Writes a message whose body is one string, such as Query or CommandComplete. */
void write_text_message(struct buf *out, char type, struct span text);
void write_ready(struct buf *out, enum txn_status status);
void write_parameter_status(struct buf *out, const char *name, const char *value);
/* `types` is the count and the type ids as they stand in a Parse message. */
void write_parse(struct buf *out, struct span name, struct span sql, struct span types);
/* Writes a Bind with no parameters. */
void write_bind(struct buf *out, const char *portal, const char *statement, bool binary_results);
void write_execute(struct buf *out, const char *portal);
/* Writes a Describe or a Close, of a statement ('S') or a portal ('P'). */
void write_targeted(struct buf *out, char type, char target, struct span name);

/* The `types` of a statement that declares none. */
#define NO_PARAMETER_TYPES ((struct span){ "\0", 2 })
