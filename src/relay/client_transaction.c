#include "relay/client_transaction.h"

enum {
	MAX_SPARES = 256
};

static _Thread_local struct client_transaction *spares;
static _Thread_local unsigned spare_count;
static _Thread_local uint64_t last_request_id;
static _Thread_local bool is_stopping;

void client_transaction_next_request_id(struct client *client)
{
	client->transaction->request_id = ++last_request_id;
}

struct client_transaction *client_transaction_lend(struct client *client)
{
	struct client_transaction *transaction = spares;

	if (client->transaction)
		return client->transaction;
	if (transaction) {
		spares = transaction->next_spare;
		spare_count--;
	} else {
		transaction = xcalloc(1, sizeof(*transaction));
	}
	transaction->unread_bytes = transaction->dead_backends = 0;
	retry_start(&transaction->retry, &client->session, &transaction->core,
	            &client->subpool->retries, &client->conn.out);
	client->transaction = transaction;
	client_transaction_next_request_id(client);
	return transaction;
}

void client_transaction_clear(struct client *client)
{
	if (!client->transaction)
		return;
	retry_stop(&client->transaction->retry);
	transaction_clear(&client->transaction->core);
}

static void free_spares(unsigned keep)
{
	for (; spare_count > keep; spare_count--) {
		struct client_transaction *spare = spares;

		spares = spare->next_spare;
		retry_free(&spare->retry);
		transaction_free(&spare->core);
		free(spare);
	}
}

void client_transaction_return(struct client *client)
{
	struct client_transaction *transaction = client->transaction;

	if (!transaction)
		return;
	client->transaction = NULL;
	transaction->next_spare = spares;
	spares = transaction;
	spare_count++;
	free_spares(is_stopping ? 0 : MAX_SPARES);
}

void client_transaction_return_if_idle(struct client *client)
{
	if (client->state != CLIENT_IDLE || !client->transaction || client->transaction->is_reading)
		return;
	client_transaction_clear(client);
	client_transaction_return(client);
}

void client_transactions_stop(void)
{
	is_stopping = true;
	free_spares(0);
}
