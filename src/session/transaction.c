#include "session/transaction.h"

#include "base/log.h"

void transaction_set_state(struct transaction *transaction, enum transaction_state state)
{
	static const char *const names[] = {
		[TRANSACTION_NONE] = "none",
		[TRANSACTION_RUNNING] = "running",
		[TRANSACTION_ROLLING_BACK] = "rolling back",
		[TRANSACTION_BACKING_OFF] = "backing off",
		[TRANSACTION_REPLAYING] = "replaying",
		[TRANSACTION_DETACHED] = "detached",
	};

	if (state != transaction->state)
		log_trace("transaction %p: %s -> %s", (void *)transaction,
		          names[transaction->state], names[state]);
	transaction->state = state;
}

void request_set_state(struct request *request, enum request_state state)
{
	static const char *const names[] = {
		[REQUEST_NONE] = "none",
		[REQUEST_OPEN] = "open",
		[REQUEST_WAITING] = "waiting",
		[REQUEST_HELD] = "held",
		[REQUEST_COPYING] = "copying",
		[REQUEST_SENT] = "sent",
		[REQUEST_SENT_COPYING] = "sent, copying",
		[REQUEST_SYNC_DUE] = "sync due",
	};

	if (state != request->state)
		log_trace("transaction %p: request %s -> %s",
		          (void *)CONTAINER_OF(request, struct transaction, request),
		          names[request->state], names[state]);
	request->state = state;
}

void request_begin(struct request *request, uint64_t serial, bool is_first)
{
	request_set_state(request, REQUEST_OPEN);
	request->is_first = is_first;
	request->has_answer = false;
	request->serial = serial;
	request_forget_signals(request);
}

void request_end(struct request *request)
{
	request_set_state(request, REQUEST_NONE);
	request->progress = PROGRESS_NONE;
	request->steps = 0;
	request->wants_flush = false;
	if (request->splices.data || request->drawn_sequences.data) {
		buf_release(&request->splices);
		buf_release(&request->drawn_sequences);
	}
}

void request_forget_signals(struct request *request)
{
	if (!request->signals)
		return;
	for (unsigned i = 0; i < request->signals->count; i++)
		free(request->signals->all[i].user);
	free(request->signals);
	request->signals = NULL;
}

static struct binding *find_portal(const struct transaction *transaction, struct span name)
{
	return map_get(&transaction->portals, name_clip(name), struct binding, node);
}

void transaction_put_portal(struct transaction *transaction, struct span name,
                            struct statement *statement)
{
	statement_retain(statement);
	if (name.len == 0) {
		statement_release(transaction->portal);
		transaction->portal = statement;
		return;
	}

	struct binding *portal = find_portal(transaction, name);
	if (portal) {
		map_remove(&transaction->portals, &portal->node);
		binding_free(portal);
	}
	if (statement) {
		portal = binding_new(name, statement);
		map_insert(&transaction->portals, &portal->node, span_of(portal->name));
	}
}

const struct statement *transaction_find_portal(const struct transaction *transaction,
                                                struct span name)
{
	if (name.len == 0)
		return transaction->portal;

	const struct binding *portal = find_portal(transaction, name);
	return portal ? portal->statement : NULL;
}

void transaction_close_portals(struct transaction *transaction)
{
	buf_release(&transaction->savepoints);
	if (transaction->portal)
		transaction_put_portal(transaction, span_of(""), NULL);
	if (transaction->portals.count == 0)
		return;
	map_each(node, &transaction->portals)
		transaction_put_portal(transaction, node->key, NULL);
}

void transaction_leave_backend(struct transaction *transaction, struct transaction *successor)
{
	struct request *request = &transaction->request;

	if (successor) {
		request_set_state(&successor->request, request->state);
		successor->request.rest = request->rest;
		successor->facts = transaction->facts;
	}
	request_end(request);
	request_forget_signals(request);
	request->rest = request->wanted = 0;
	transaction_close_portals(transaction);
	settings_assign(&transaction->first_view, NULL);
	undo_forget(&transaction->undo);
}

void transaction_clear(struct transaction *transaction)
{
	transaction_leave_backend(transaction, NULL);
	queue_clear(&transaction->messages);
	journal_clear(&transaction->journal);
	transaction_set_state(transaction, TRANSACTION_NONE);
}

void transaction_free(struct transaction *transaction)
{
	transaction_clear(transaction);
	queue_free(&transaction->messages);
	journal_free(&transaction->journal);
}
