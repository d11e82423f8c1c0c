/* All that belongs to one client and follows it from backend to backend. */
#pragma once

#include "session/names.h"
#include "session/routines.h"
#include "wire/error.h"

/* What the sessions of one pool share, across workers. */
struct commons {
	struct catalog catalog;
	struct routines routines;
	atomic_uint pinned;        /* backends that are pinned, or about to be */
	atomic_bool reads_currval; /* some client has called currval() or lastval() */
};

struct session_options {
	size_t max_message_size;
	size_t max_statements, max_statement_bytes; /* for each client */
	size_t cached_statements;                   /* for each backend */
	unsigned max_pinned;
	bool keeps_backend;  /* session mode */
	bool forbids_blocks; /* statement mode */
	bool forbids_simple_queries;
	bool always_scrubs;
	const char *reset_query;      /* run before a client's backend is scrubbed; may be empty */
	const char *denied_functions; /* retry_deny_functions */
};

/* A transaction block that the client is in, and no backend is. */
struct deferred {
	enum txn_status status;
	struct sql_modes modes;
};

/* After an error, the server ignores the rest of the request. */
enum skip {
	SKIP_NOTHING,
	SKIP_REQUEST, /* none of it has been read: one Query, or else up to a Sync */
	SKIP_TO_SYNC,
};

struct session {
	uint64_t id;
	struct commons *commons;
	const struct session_options *options;

	struct settings *startup;  /* what RESET returns to */
	struct settings *settings; /* as of the end of its last transaction, `startup` included */
	struct settings *view;     /* what it has been told by ParameterStatus */
	struct settings *startup_view;
	struct sql_dialect dialect; /* follows from `view` */

	struct names names;
	uint64_t nextval_backend; /* where it may last have called nextval() */

	struct deferred deferred;
	enum skip skip;
	uint32_t skip_bytes; /* the rest of an ignored message */
};

void commons_init(struct commons *commons);
void commons_destroy(struct commons *commons);

/* Unique in the process, and never zero. */
uint64_t session_new_id(void);

void session_init(struct session *session, struct commons *commons,
                  const struct session_options *options);
void session_destroy(struct session *session);

/* Ends the login: takes its settings, and writes a ParameterStatus for each entry of `view`. */
void session_start(struct session *session, struct settings *startup, struct settings *view,
                   struct buf *out);

/* Tells the client whatever differs between its view and `view`. */
void session_show(struct session *session, struct settings *view, struct buf *out);

/* Whether it may name `count` more statements, of `bytes` in all. If not, writes the error. */
bool session_has_room(const struct session *session, size_t count, size_t bytes, struct buf *error);

const char *session_application_name(const struct session *session);
