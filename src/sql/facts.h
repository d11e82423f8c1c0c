/*
 * What the pooler needs to know about SQL text, found in one pass. The scan allocates only for
 * the body of a DO block or a routine.
 *
 * Text is split into statements exactly as the server splits it, so the nth statement here earns
 * the nth CommandComplete. Empty statements are skipped. A fact may be reported that does not hold;
 * one that holds and is visible in the text is never missed.
 */
#pragma once

#include <stdint.h>

#include "base/buf.h"

/* Client encodings differ in which bytes may follow the first byte of a character. */
enum sql_encoding {
	SQL_ENCODING_SAFE,        /* never an ASCII byte: UTF8, EUC and all single-byte encodings */
	SQL_ENCODING_SJIS,        /* SJIS and SHIFT_JIS_2004 */
	SQL_ENCODING_DOUBLE_BYTE, /* BIG5, GBK, UHC */
	SQL_ENCODING_GB18030,
	SQL_ENCODING_JOHAB,
};

struct sql_dialect {
	uint8_t encoding;       /* enum sql_encoding */
	bool backslash_escapes; /* standard_conforming_strings is off */
	uint8_t charset;        /* tells client encodings apart; the lexer does not use it */
};

/* `name` is a client_encoding as the server reports it. */
enum sql_encoding sql_encoding_named(const char *name);

enum sql_kind {
	SQL_OTHER,
	SQL_DATA,    /* SELECT, INSERT, UPDATE, DELETE, MERGE, WITH, VALUES, TABLE */
	SQL_EXECUTE, /* name */
	SQL_COPY,
	SQL_BEGIN,    /* modes; also START TRANSACTION */
	SQL_COMMIT,   /* also END; not COMMIT PREPARED */
	SQL_ROLLBACK, /* also ABORT; not ROLLBACK PREPARED */
	SQL_PREPARE_TRANSACTION,
	SQL_SAVEPOINT,       /* name */
	SQL_RELEASE,         /* name */
	SQL_ROLLBACK_TO,     /* name */
	SQL_SET_TRANSACTION, /* modes; not SET TRANSACTION SNAPSHOT */
	SQL_SET,             /* every other SET or RESET of a setting; see the mentions */
	SQL_RESET_ALL,
	SQL_DISCARD_ALL,
	SQL_PREPARE,    /* name, body */
	SQL_DEALLOCATE, /* name */
	SQL_DEALLOCATE_ALL,
};

enum sql_flag {
	/* The text is cut short or odd, so the other facts cannot be relied on. */
	SQL_UNSURE = 1 << 0,
	/* BEGIN, SET TRANSACTION, COMMIT or ROLLBACK that surely parses, with no AND CHAIN. */
	SQL_PLAIN = 1 << 1,
	SQL_SPELT_START = 1 << 2, /* START TRANSACTION, whose command tag differs */
	SQL_CHAINS = 1 << 3,      /* AND CHAIN */
	SQL_FROM_CLIENT = 1 << 4, /* COPY ... FROM STDIN */
	/* Runs the prepared statement `name`: EXECUTE, also under EXPLAIN or CREATE TABLE AS. */
	SQL_RUNS_PREPARED = 1 << 5,
	SQL_LISTS_PREPARED = 1 << 6, /* names pg_prepared_statements */

	/* The scanner reports a mention for each call and each setting. */
	SQL_CALLS = 1 << 7, /* CALL, or calls any function, the server's own included */
	SQL_SETS = 1 << 8,  /* SET, RESET or set_config(), local or not */

	/* Runs code that has no name: DO, UPDATE pg_settings, CREATE or ALTER EXTENSION. */
	SQL_OPAQUE = 1 << 9,
	/* Runs SQL that is made at run time, or code in a language that the lexer cannot read. */
	SQL_COMPUTED = 1 << 10,

	/* May make or end something that pins a backend. */
	SQL_ADVISORY = 1 << 11, /* takes or releases session advisory locks */
	SQL_TEMP = 1 << 12,     /* any CREATE, ALTER, DROP or SELECT INTO; DISCARD TEMP */
	SQL_CURSORS = 1 << 13,  /* DECLARE ... WITH HOLD, CLOSE */
	SQL_LISTENS = 1 << 14,  /* LISTEN, UNLISTEN */
	/* Leaves what cannot be read or undone: LOAD, setseed(), SET seed, dblink_connect(). */
	SQL_LOADS = 1 << 15,
	/*
	 * Plainly asks for a pin: a session advisory lock and not an unlock, LISTEN, WITH HOLD, a
	 * temporary object without ON COMMIT DROP, or anything under SQL_LOADS.
	 */
	SQL_WANTS_PIN = 1 << 16,
	/*
	 * May change what a name does: CREATE, ALTER or SELECT INTO, except of a temporary table;
	 * IMPORT FOREIGN SCHEMA; COMMIT PREPARED, which may commit any of those.
	 */
	SQL_DEFINES = 1 << 17,

	/* nextval(), setval(), INSERT, MERGE, COPY FROM, or DEFAULT in a data statement. */
	SQL_MAY_NEXTVAL = 1 << 18,
	SQL_NEXTVAL = 1 << 19,       /* calls nextval(), or is or contains INSERT */
	SQL_READS_CURRVAL = 1 << 20, /* currval(), lastval() */

	/*
	 * Has an effect that a rollback leaves: session advisory locks, setval(), dblink, COPY with
	 * a file or a program, lo_export(), signals to backends, replication slots and the like.
	 */
	SQL_OUTLIVES_ROLLBACK = 1 << 21,
	/*
	 * Tells the client that it holds something: a transaction advisory lock, LOCK TABLE,
	 * SKIP LOCKED, pg_export_snapshot(). Also SET TRANSACTION SNAPSHOT.
	 */
	SQL_HOLDS = 1 << 22,
	SQL_MOVES_CURSOR = 1 << 23, /* FETCH, MOVE, CLOSE */

	SQL_SLOTS = 1 << 24, /* makes or drops a replication slot, which may be temporary */
	SQL_STARTS_BACKUP = 1 << 25,
	SQL_ENDS_BACKUP = 1 << 26,
};

/* Facts about a statement's own text. Unlike flags, a routine does not pass them to its caller. */
enum sql_mark {
	/* A definition: its expressions are kept for later, and at most tried on existing rows. */
	SQL_STORES = 1 << 0,
	SQL_DROPS = 1 << 1,
	SQL_NEVER_WAITS = 1 << 2,    /* NOWAIT, SKIP LOCKED */
	SQL_SIGNALS = 1 << 3,        /* pg_cancel_backend(), pg_terminate_backend() */
	SQL_VACATES = 1 << 4,        /* fails while the database `name` has connections */
	SQL_TEMP_BUFFERS = 1 << 5,   /* sets temp_buffers */
	SQL_LISTS_SETTINGS = 1 << 6, /* names pg_settings */
	SQL_USES_PREPARED = 1 << 7,  /* a body has PREPARE, EXECUTE or DEALLOCATE as SQL */
	SQL_SHOWS = 1 << 8,          /* SHOW, which runs nothing */
	SQL_OF_ROUTINE = 1 << 9,     /* creates, alters or drops a routine */
	SQL_SETS_ROLE = 1 << 10,     /* changes role or session_authorization, if only locally */
	SQL_MAKES_TEMP = 1 << 11,    /* creates a temporary object */
};

enum sql_isolation {
	SQL_ISOLATION_UNSET,
	SQL_READ_UNCOMMITTED,
	SQL_READ_COMMITTED,
	SQL_REPEATABLE_READ,
	SQL_SERIALIZABLE,
};

enum sql_choice {
	SQL_UNSET,
	SQL_YES,
	SQL_NO
};

/* Where a statement gives a mode twice, the last one stands. */
struct sql_modes {
	uint8_t isolation;  /* enum sql_isolation */
	uint8_t read_only;  /* enum sql_choice */
	uint8_t deferrable; /* enum sql_choice */
};

/* The server cuts identifiers to 63 bytes. */
enum {
	SQL_NAME_SIZE = 64,
	SQL_VALUE_SIZE = 256, /* of the longest constant that a mention gives */
	SQL_NOTED_CALLS = 4,
};

struct sql_statement {
	enum sql_kind kind;
	uint32_t flags;
	uint16_t marks; /* enum sql_mark */
	/* Offsets into the text: the first token, and the end of the last one before any `;`. */
	uint32_t start, end;
	/* For SQL_PREPARE, where the statement after AS starts. Its facts are not reported. */
	uint32_t body;
	struct sql_modes modes;
	/*
	 * `shape` hashes the tokens, with each literal and parameter as the same token and a list
	 * of them as one. `values` hashes the literals.
	 */
	uint64_t shape, values;
	/*
	 * The sql_name_hash() of each function called, cut to 32 bits and made odd, and then zeros.
	 * If there are too many functions, the last slot has one hash of all the remaining ones.
	 */
	uint32_t calls[SQL_NOTED_CALLS];
	char name[SQL_NAME_SIZE]; /* unquoted and folded as the server does it */
};

enum sql_mention_kind {
	SQL_MENTION_SETTING,
	SQL_MENTION_CALL, /* `name` has no schema */

	/* These are reported only to a scanner that `wants_names`, and have only a `hash`. */
	SQL_MENTION_ATTRIBUTE, /* the f of row.f, which may be a call */
	SQL_MENTION_READ,      /* any name, since it may be a table's */
	SQL_MENTION_WRITE,     /* the target of an UPDATE or a DELETE */
	SQL_MENTION_INSERT,    /* a target whose column defaults may be evaluated */
	SQL_MENTION_ANY_TABLE, /* a computed name, or TRUNCATE ... CASCADE; no hash */
	SQL_MENTION_DDL,       /* a command that may fire event triggers; no hash */
};

/* An argument of a call, or a part of a SET. At most one of the first three fields is set. */
struct sql_argument {
	const char *text;     /* if it is a short constant (a cast is looked through), else NULL */
	uint16_t parameter;   /* n if it is $n, else 0 */
	const char *variable; /* if it is a name */
	const char *prefix;   /* the constant of 'app.' || $1, or NULL */
};

struct lexer;

struct sql_mention {
	enum sql_mention_kind kind;
	/*
	 * A setting's name is the real one in lower case, whatever the spelling: `timezone` for
	 * SET TIME ZONE, `role`, `session_authorization`, `search_path` for SET SCHEMA. SET SESSION
	 * CHARACTERISTICS mentions each default_transaction_* setting that it gives.
	 */
	struct sql_argument name;
	struct sql_argument value;
	/* "true" for SET LOCAL, "false" for SET and RESET. A constant is always one of the two. */
	struct sql_argument local;
	bool resets; /* RESET, TO DEFAULT, SET TIME ZONE LOCAL, set_config() with NULL */
	/* In text that a body runs, by EXECUTE or DO, so $1 and variables are not the body's own.
	 */
	bool is_nested;

	uint64_t hash;               /* sql_name_hash() of the name, unless it is a setting's */
	uint32_t call_flags;         /* what a built-in function of that name does */
	const struct lexer *opening; /* on the parenthesis of a call that has one */
};

/* Holds the strings of an argument that has been read. */
struct sql_value {
	struct sql_argument known;
	bool is_null;
	uint32_t start, end; /* of the last constant, parameter or name, in the scanner's text */
	char text[SQL_VALUE_SIZE], variable[SQL_NAME_SIZE];
};

/*
 * Reads the first `count` arguments of a call. One that is missing, named, or behind a long
 * expression is left unknown.
 */
void sql_read_arguments(const struct sql_mention *call, struct sql_value *values, unsigned count);

/*
 * A hash that is equal for every spelling of a name, whatever its case and the encoding. Any run of
 * characters outside ASCII counts as one character, so different names may collide.
 */
uint64_t sql_name_hash(struct span name, enum sql_encoding encoding);

/* What a call of the server's or a well-known extension's function of that name does. */
uint32_t sql_call_flags(struct span name);
/* Appends the names whose sql_call_flags() are not 0, with spaces between. */
void sql_write_flagged_calls(struct buf *out);

/* Whether a setting is built into plans, though the server does not plan again when it changes. */
bool sql_setting_shapes_plans(const char *name);

/* The strings in a mention last only for the call. */
typedef void sql_mention_fn(void *context, const struct sql_mention *mention);

struct sql_scanner {
	struct span text;
	struct sql_dialect dialect;
	sql_mention_fn *on_mention; /* may be NULL */
	void *context;
	size_t at; /* where the next statement is looked for */
	bool wants_names;
	bool reads_definitions; /* search the body of a CREATE FUNCTION as that of a DO block */
};

/*
 * Finds the facts of the next statement; false at the end of the text. The body of a DO block is
 * searched too, for its mentions and for the flags from SQL_CALLS on, except SQL_WANTS_PIN.
 */
bool sql_next_statement(struct sql_scanner *scanner, struct sql_statement *statement);

/* The flags and marks of the scanner's whole text, as the body of a routine in SQL or PL/pgSQL. */
struct sql_statement sql_read_body(const struct sql_scanner *scanner, bool is_plpgsql);

/* Whether a statement may come after the one that was just returned. False only if none does. */
bool sql_has_more(const struct sql_scanner *scanner);

/*
 * Reports, as SQL_MENTION_SETTING with only a name, whatever could be the name of a custom setting
 * inside the text's string constants: a whole constant such as 'app.tenant', and within a longer
 * one (a DO body) a dotted name that follows SET, RESET or a quote.
 */
void sql_guess_settings(const struct sql_scanner *scanner);
/* Guesses as if the scanner's whole text were one string constant, such as a bound parameter. */
void sql_guess_settings_in_string(const struct sql_scanner *scanner);

/* Appends one statement with `?` for each literal and parameter, and no comments, for display. */
void sql_write_shape(struct buf *out, struct span statement, struct sql_dialect dialect,
                     size_t max_len);
