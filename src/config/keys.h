/* The tables of keys. docs/settings.md lists the same, and a test compares the two. */
#pragma once

#include "config/config.h"
#include "config/field.h"

/* These describe struct config, config_database, config_user and config_peer. */
extern const struct field main_keys[], database_keys[], user_keys[], peer_keys[];
extern const size_t main_key_count;

/*
 * Checks that the value of a main key is supported, and agrees with the other keys. Returns what is
 * wrong, for the caller to free, or NULL.
 */
char *config_check_key(const struct config *config, const struct field *key);

#define MAX_PEER_ID 16383

/* Starts a row of a table. The row does not compile unless the member's C type fits `kind`. */
#define FIELD_OF(owner, name, member, kind)                                                        \
	.key = (name), _Generic(((owner *)0)->member, C_TYPES_##kind(offsetof(owner, member))),    \
	FIELD_##kind

/* clang-format off */
#define C_TYPES_BOOL(result) bool: (result)
#define C_TYPES_INT(result) int: (result)
#define C_TYPES_MODE(result) int: (result)
#define C_TYPES_SECONDS(result) usec_t: (result)
#define C_TYPES_MILLISECONDS(result) usec_t: (result)
#define C_TYPES_SIZE(result) size_t: (result)
#define C_TYPES_ENUM(result) int: (result), unsigned: (result)
#define C_TYPES_TEXT(result) char *: (result)
/* clang-format on */
