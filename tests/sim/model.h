/*
 * A small model of one PostgreSQL backend: the protocol's rules, transactions and savepoints,
 * statements and portals, settings and LISTEN. Like the server, it sends replies only when it must.
 *
 * A data statement has an id: the number behind "id = ", or its parameter. UPDATE writes that id,
 * and SELECT gives the row "#id:version". Text with "1/0" in it fails when it runs, text with
 * "missing" when it is parsed, and text with "wide" gives a row that is large enough to be
 * streamed.
 * With "loses" it always has a conflict, and with "doomed" its commit does.
 */
#pragma once

#include "session/settings.h"
#include "wire/error.h"

enum {
	MODEL_IDS = 512,
	MODEL_SAVEPOINTS = 8
};

/* The data that outlasts a backend. */
struct database {
	/* One bit for each data statement or commit, lowest first: 1 fails. */
	uint32_t conflicts;
	bool conflicts_change_rows;
	unsigned version;           /* the version that every row has */
	unsigned writes[MODEL_IDS]; /* how often each id has been committed */
	unsigned reads[MODEL_IDS];  /* 1 + the version that a committed transaction read */
	unsigned commits;           /* committed transactions that wrote */
};

struct access {
	unsigned id, version;
	bool writes, is_doomed;
};

struct snapshot {
	uint64_t name;
	struct settings *settings, *locals;
	size_t accesses_len;
};

struct model {
	struct database *database;
	struct buf *out;
	struct buf unsent;

	enum txn_status status;
	bool has_work; /* a statement has run in this transaction */
	bool skipping, unsynced, is_simple, copy_in, is_dead;
	bool canceled;     /* the next statement fails */
	bool was_canceled; /* a statement has failed for a cancel */

	struct settings *statements, *portals, *portal_ids; /* by name */
	struct settings *settings, *locals, *reported;
	const struct settings *defaults; /* start-up values, which the caller owns */
	struct buf accesses;
	struct snapshot snapshots[1 + MODEL_SAVEPOINTS]; /* the first is the last commit */
	size_t savepoints;
};

void model_init(struct model *model, struct database *database, struct buf *out);
void model_destroy(struct model *model);

/* Answers the message at the front of `input`. Returns false if no whole message is there. */
bool model_step(struct model *model, struct buf *input);

static inline bool model_is_idle(const struct model *model)
{
	return model->status == TXN_IDLE && !model->unsynced && !model->copy_in;
}

/* The rest is shared by model.c and model_sql.c. A step that raises an error returns false. */
bool model_fail(struct model *model, const char *sqlstate);
bool model_commit(struct model *model);
void model_roll_back(struct model *model);
void model_return_to(struct model *model, size_t savepoint);
bool model_may_parse(struct model *model, const char *sql);
bool model_may_run(struct model *model, const char *sql);
bool model_gives_rows(const char *sql);
/* Runs one statement: writes its rows, and appends its command tag to `tag`. */
bool model_run(struct model *model, const char *sql, unsigned parameter, struct buf *tag);
const char *model_setting(const struct model *model, const char *name);
