/* A session is the state that belongs to one client and follows it from backend to backend. */
#pragma once

#include "hazard/watch.h"
#include "session/settings.h"
#include "session/statement_names.h"
#include "wire/error.h"

/*
 * What the sessions of one pool share, across workers. state/pins owns `pinned`, and forward/attach
 * owns `is_superuser`. state/hazards owns the watch, and session/defaults the defaults.
 */
struct shared_state {
	struct statement_table statements;
	atomic_uint pinned;       /* backends that are pinned, or about to be */
	atomic_bool is_superuser; /* the pool's backends log in as a superuser */

	/* Owned by state/inspect. Some client has changed its role in the middle of a transaction.
	 */
	atomic_bool sets_role_late;

	/* Owned by state/sequences, except that relay/lastval_hold counts the holds. */
	atomic_bool reads_currval; /* some client has called currval() or lastval() */
	atomic_bool reads_across;  /* some client has done so for an earlier transaction's value */
	/*
	 * For each drawing_shape, how many times a backend has been held for it since a read of an
	 * earlier transaction's value last followed it.
	 */
	_Atomic uint8_t unused_holds[256];

	pthread_mutex_t lock; /* guards the next three fields */
	struct buf servers;   /* for each server, a hash of the defaults that it last reported */
	struct hazard_watch *watch; /* the latest backend's, so that the map outlasts backends */
	struct defaults *defaults;  /* the latest that are known to be in force */
	_Atomic usec_t defaults_at; /* when `defaults` were last checked */
	_Atomic usec_t outdated_at; /* backends born before this time have other defaults */
};

struct session_options {
	size_t max_message_size;
	size_t max_statements, max_statement_bytes; /* for each client */
	size_t cached_statements;                   /* for each backend */
	unsigned max_pinned;
	bool keeps_backend;           /* session mode */
	bool forbids_blocks;          /* statement mode */
	bool forbids_simple_queries;  /* disable_pqexec */
	bool always_scrubs;           /* a backend is scrubbed after every release */
	const char *reset_query;      /* run before a client's backend is scrubbed; may be empty */
	const char *denied_functions; /* retry_deny_functions */
};

/* A transaction block that the client is in, but that has not begun on any backend. */
struct deferred {
	enum txn_status status;
	struct sql_modes modes;
};

/* Which of the client's messages are ignored after an error, as the server would ignore them. */
enum skip {
	SKIP_NOTHING,
	SKIP_REQUEST, /* the next request: one Query, or else everything up to a Sync */
	SKIP_TO_SYNC,
};

/* Clients' process ids start above any id that the system gives a process. */
enum {
	FIRST_CLIENT_PID = 1 << 30
};

/* This module owns the fields, except for the groups whose heading names another owner. */
struct session {
	uint64_t id;
	struct shared_state *shared;
	const struct session_options *options;
	/* What a backend has cached from before this time does not serve the client. */
	usec_t oldest_trusted;

	struct settings *startup;  /* the values that RESET returns to */
	struct settings *settings; /* as of the end of the last transaction, `startup` included */
	struct settings *view;     /* what the client has been told by ParameterStatus */
	struct settings *startup_view; /* what `view` returns to at DISCARD ALL */

	/* The small fields stand together, since every idle client has a session. */
	struct deferred deferred;
	uint32_t pid;        /* the process id that the client was given at login */
	uint32_t skip_bytes; /* the bytes still to come of an ignored message */
	uint8_t skip;        /* enum skip */
	bool skips_unrun; /* the request being skipped failed before any of it reached a server */
	struct sql_dialect dialect; /* how the client's SQL is lexed, which follows from `view` */
	bool startup_is_untried;    /* set at login, until a backend has accepted `startup` */

	/* Owned by state/probe. */
	bool sets_as_role; /* the client's role may set what the login user may not */

	/* Owned by state/sequences. */
	uint8_t drawing_shape;    /* hashes the last statement that may have called nextval() */
	uint64_t nextval_backend; /* the id of the backend on which that statement ran */

	/* Owned by session/defaults. NULL until a backend has reported the defaults in force. */
	struct defaults *defaults;

	/* Owned by session/statement_names. */
	struct names names;
};

void shared_state_init(struct shared_state *shared);
void shared_state_destroy(struct shared_state *shared);

/* Returns an id that is unique in the process, and never zero. */
uint64_t session_new_id(void);

void session_init(struct session *session, struct shared_state *shared,
                  const struct session_options *options);
void session_destroy(struct session *session);

/* Ends the login: takes its settings, and writes a ParameterStatus for each entry of `view`. */
void session_start(struct session *session, struct settings *startup, struct settings *view,
                   struct buf *out);

/*
 * Restores the deferred block and the skip state, for a transaction that has been taken back from
 * its backend.
 */
static inline void session_rewind(struct session *session, struct deferred deferred, enum skip skip)
{
	session->deferred = deferred;
	session->skip = skip;
}

/* Records the block that the client is in while no backend is, or TXN_IDLE for none. */
static inline void session_defer(struct session *session, struct deferred deferred)
{
	session->deferred = deferred;
}

/* Sets which of the client's next messages are ignored because of an error. */
static inline void session_skip(struct session *session, enum skip skip)
{
	session->skip = skip;
	session->skips_unrun &= skip != SKIP_NOTHING;
}

/* Records that `rest` bytes of an ignored message are still to come. */
static inline void session_ignore_bytes(struct session *session, size_t rest)
{
	session->skip_bytes = (uint32_t)rest;
}

/* Fails the request that waits for a backend: it is to be skipped, and an open block fails. */
void session_fail_request(struct session *session);

/* Records the settings that a transaction has left, which then follow the client. */
void session_note_settings(struct session *session, struct settings *settings);
/* Resets the session as DISCARD ALL would, for a client that has no backend. */
void session_discard_all(struct session *session);
/* Keeps what backends have cached from the client, as from a client that has just logged in. */
void session_distrust_caches(struct session *session);
/* Adds a start-up value, which also takes effect unless the client has set another. */
void session_add_startup(struct session *session, const char *name, const char *value);
/* Replaces the start-up settings with the ones that are about to be tried on a backend. */
void session_try_startup(struct session *session, struct settings *startup);
/* Keeps the start-up settings as the server has spelt them, with the `view` that they gave. */
void session_accept_startup(struct session *session, struct settings *view);

/* Tells the client whatever differs between its view and `view`. */
void session_show(struct session *session, struct settings *view, struct buf *out);

/*
 * Whether the client may name `count` more statements, of `bytes` in all. If not, writes an
 * ErrorResponse to `error`, unless that is NULL.
 */
bool session_has_room(const struct session *session, size_t count, size_t bytes, struct buf *error);

/* Returns the session's statement_timeout or lock_timeout between transactions, or 0 for none. */
usec_t session_timeout(const struct session *session, const char *name);
/*
 * Parses the value of a timeout setting. Returns 0 for no timeout, or if the value is unreadable.
 */
usec_t session_parse_timeout(const char *value);

/* Whether a backend has checked the session's defaults and start-up settings. */
static inline bool session_is_checked(const struct session *session)
{
	return session->defaults && !session->startup_is_untried;
}

const char *session_application_name(const struct session *session);
