/*
 * The words that mean something to the pooler: keywords, and the functions that it knows about.
 * The table is built once, by whichever thread needs it first, and never changes.
 */
#pragma once

#include <stdint.h>

#include "base/span.h"

/* The keywords that code asks for by name. Each is also listed by its role in words.c, if any. */
/* clang-format off */
#define KEYWORDS(X) \
	X(ABORT) X(AGGREGATE) X(ALL) X(ALTER) X(ANALYSE) X(ANALYZE) X(AND) X(AS) X(ATOMIC) \
	X(AUTHORIZATION) X(BEGIN) X(BINARY) X(BY) X(CALL) X(CASCADE) X(CASE) X(CAST) X(CHAIN) \
	X(CHARACTERISTICS) X(CLOSE) X(COMMENT) X(COMMIT) X(COMMITTED) X(CONFLICT) X(COPY) \
	X(CREATE) X(CROSS) X(CUBE) X(DATABASE) X(DEALLOCATE) X(DECLARE) X(DEFAULT) X(DEFERRABLE) \
	X(DELETE) X(DISCARD) X(DISTINCT) X(DO) X(DROP) X(ELSE) X(END) X(EVENT) X(EXCLUDE) \
	X(EXECUTE) X(EXISTS) X(EXPLAIN) X(EXTENSION) X(FALSE) X(FETCH) X(FOR) X(FOREACH) \
	X(FOREIGN) X(FORMAT) X(FROM) X(FUNCTION) X(GLOBAL) X(GRANT) X(GROUP) X(HOLD) X(IF) \
	X(IMPORT) X(IN) X(INDEX) X(INHERITS) X(INSERT) X(INTO) X(ISOLATION) X(JOIN) X(LABEL) \
	X(LANGUAGE) X(LEVEL) X(LIKE) X(LISTEN) X(LOAD) X(LOCAL) X(LOCK) X(LOCKED) X(LOOP) \
	X(MATERIALIZED) X(MERGE) X(MOVE) X(NAMES) X(NO) X(NOT) X(NOWAIT) X(NULL) X(OF) X(ON) \
	X(ONLY) X(OPERATOR) X(OPTION) X(OR) X(ORDER) X(ORDINALITY) X(PARTITION) X(PREPARE) \
	X(PREPARED) X(PROCEDURE) X(QUERY) X(READ) X(REFRESH) X(REINDEX) X(RELEASE) X(RENAME) \
	X(REPEATABLE) X(REPLACE) X(RESET) X(RETURNING) X(REVOKE) X(ROLE) X(ROLLBACK) X(ROLLUP) \
	X(ROUTINE) X(SAVEPOINT) X(SCHEMA) X(SECURITY) X(SELECT) X(SERIALIZABLE) X(SESSION) X(SET) \
	X(SETS) X(SHOW) X(SKIP) X(SNAPSHOT) X(START) X(STDIN) X(STDOUT) X(STRICT) X(SYSTEM) \
	X(TABLE) X(TABLESPACE) X(TEMP) X(TEMPLATE) X(TEMPORARY) X(THEN) X(TIME) X(TO) \
	X(TRANSACTION) X(TRUE) X(TRUNCATE) X(UNCOMMITTED) X(UNIQUE) X(UNLISTEN) X(UNLOGGED) \
	X(UPDATE) X(USING) X(VACUUM) X(VALUES) X(VARYING) X(VERBOSE) X(WHEN) X(WHERE) X(WITH) \
	X(WORK) X(WRITE) X(XML) X(ZONE)

/* Numbered above every other token id. */
enum keyword {
	KEYWORD_BASE = 255,
#define X(name) KW_##name,
	KEYWORDS(X)
#undef X
};
/* clang-format on */

enum word_role {
	/* These hold only for a word that is neither quoted nor qualified. */
	WORD_SYNTAX = 1 << 0,         /* cannot be a function's name */
	WORD_LEADS = 1 << 1,          /* an expression may follow */
	WORD_MAY_LEAD = 1 << 2,       /* like WORD_LEADS, but also a common name */
	WORD_LEADS_IN_BLOCK = 1 << 3, /* like WORD_LEADS, in PL/pgSQL only */

	WORD_SIGNALS = 1 << 4,       /* pg_cancel_backend, pg_terminate_backend */
	WORD_CATALOG = 1 << 5,       /* pg_catalog */
	WORD_SETTINGS_VIEW = 1 << 6, /* pg_settings */
	WORD_PREPARED_VIEW = 1 << 7, /* pg_prepared_statements */
	WORD_LOSSLESS_TYPE = 1 << 8, /* a cast to this type keeps a name, a boolean or an id */
	WORD_NEVER_UNARY = 1 << 9,   /* no such function takes one argument, so x.f is a column */
};

struct word {
	const char *name; /* not terminated; in either case */
	uint8_t len;
	uint16_t keyword;    /* enum keyword, or 0 */
	uint16_t roles;      /* enum word_role */
	uint32_t call_flags; /* enum sql_flag: what a call of a function of this name does */
};

/* Must have been called before word_find(). Cheap after the first time. */
void words_prepare(void);

/* A word's hash starts at 0 and takes each byte in turn. It ignores case. */
static inline uint64_t word_hash_step(uint64_t hash, unsigned char byte)
{
	return hash * 33 + (byte | 0x20);
}

/* Looks up the text of an unquoted identifier. An unknown word gets an entry of zeros. */
const struct word *word_find(struct span text, uint64_t hash);
/* Looks up a quoted identifier, whose case matters. */
const struct word *word_find_exact(struct span name);

extern const struct word word_unknown;
