/*
 * A pool of one backend, with no sockets and a clock of its own. It drives retry/ and the link as
 * relay/relay.c does, and the backend is a model. Nothing moves until it is told to.
 *
 * While `trusts_server` is set, it aborts if the backend has a fault, is released in the middle of
 * something, or commits a write with no client or during a replay that is not yet verified.
 * With PGENCORE_TRACE in the environment, it prints each message.
 */
#pragma once

#include "model.h"
#include "retry/retry.h"

enum {
	RIG_CLIENTS = 3
};

struct rig_client {
	struct session session;
	struct transaction transaction;
	struct retry retry;
	struct buf in, out;
	bool is_waiting, is_gone;
};

struct rig {
	struct shared_state shared;
	struct session_options options;
	struct retry_context context;
	struct futility futility;
	struct settings *startup; /* for clients that connect from now on */
	usec_t now;
	bool trusts_server;

	struct rig_client clients[RIG_CLIENTS];
	struct rig_client *holder;

	struct link link;
	bool is_free, cancel_in_flight;
	unsigned backends; /* how many have been opened */
	struct buf to_server, from_server, arrived;

	struct database database;
	struct model model;
};

/* Creates a rig, whose options may be changed before the first request. */
struct rig *rig_new(void);
void rig_free(struct rig *rig);

/* Lets the pooler do all that it can with what has reached it. */
void rig_work(struct rig *rig);
/* Lets the server handle one message. Returns false if there is none. */
bool rig_serve(struct rig *rig);
/* Carries up to `len` of the server's bytes to the pooler. */
void rig_carry(struct rig *rig, size_t len);
/* Runs the pooler, the server and the network until nothing moves. The clock stands still. */
void rig_run(struct rig *rig);
/* Repeats rig_run(), advancing the clock, until no timer is left. */
void rig_finish(struct rig *rig);

void rig_cancel(struct rig *rig, struct rig_client *client);
void rig_disconnect(struct rig *rig, struct rig_client *client);
/* Puts a new client in the place of one that has gone. */
void rig_reconnect(struct rig *rig, struct rig_client *client);

/*
 * Appends a word for each whole message: its type, and then a command tag, an SQLSTATE, a status,
 * the SQL or a row's first value in brackets.
 */
void summarize(struct buf *out, struct span messages, bool are_requests);
/* Prints a summary of the messages if PGENCORE_TRACE is set. */
void trace(const char *who, struct span messages, bool are_requests);
