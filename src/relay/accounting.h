/*
 * Records the relay's statistics. The functions are inline because every query passes through them.
 */
#pragma once

#include "backend/backend.h"
#include "relay/client_transaction.h"

/* Counts finished requests and transactions. Call it before `client->transaction_at` is cleared. */
static inline void accounting_note_replies(const struct client *client, struct backend *backend,
                                           struct retry_progress progress)
{
	struct meter *meter = &client->subpool->meter;
	struct link_counts counts = link_take_counts(&backend->link);
	usec_t now = worker_now(), request_at = backend_note_reply(backend);

	for (uint32_t i = 0; i < progress.requests; i++)
		meter_time(meter, TIMING_QUERY, i ? 0 : request_at, now);
	for (uint32_t i = 0; i < progress.transactions; i++)
		meter_time(meter, TIMING_TRANSACTION, i ? 0 : client->transaction_at, now);
	meter_count(meter, COUNT_CLIENT_PARSES, counts.client_parses);
	meter_count(meter, COUNT_SERVER_PARSES, counts.server_parses);
	meter_count(meter, COUNT_BINDS, counts.binds);
}

/* Counts Parse and Bind messages. As in PgBouncer and in the link, only named statements count. */
static inline void accounting_note_statements(struct meter *meter, struct span requests)
{
	for (struct message request; message_next(&requests, &request);) {
		struct reader body = message_body(&request);

		if (request.type == MSG_PARSE) {
			meter_count(meter, COUNT_CLIENT_PARSES, read_string(&body).len > 0);
		} else if (request.type == MSG_BIND) {
			read_string(&body);
			meter_count(meter, COUNT_BINDS, read_string(&body).len > 0);
		}
	}
}

/* Counts requests that the pooler answered without a backend. */
static inline void accounting_note_without_backend(const struct client *client,
                                                   struct span requests, struct span replies)
{
	struct meter *meter = &client->subpool->meter;
	usec_t now = worker_now(), began = client->transaction_at;

	meter_count(meter, COUNT_RECEIVED, requests.len);
	meter_count(meter, COUNT_SENT, replies.len);
	accounting_note_statements(meter, requests);
	for (struct message reply; message_next(&replies, &reply);) {
		struct reader body = message_body(&reply);

		if (reply.type != MSG_READY)
			continue;
		meter_time(meter, TIMING_QUERY, 0, now);
		if (read_u8(&body) == TXN_IDLE) {
			meter_time(meter, TIMING_TRANSACTION, began, now);
			began = 0;
		}
	}
}
