#include "relay/lending.h"

enum {
	MAX_SPARES = 256
};

static _Thread_local struct client_transaction *spares;
static _Thread_local unsigned spare_count;
static _Thread_local uint64_t last_occasion;
static _Thread_local bool is_stopping;

void lending_next_occasion(struct client *client)
{
	client->transaction->occasion = ++last_occasion;
}

struct client_transaction *lending_begin(struct client *client)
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
	transaction->unread_bytes = transaction->taken_back = 0;
	retry_start(&transaction->retry, &client->session, &transaction->core,
	            &client->subpool->retries, &client->conn.out);
	client->transaction = transaction;
	lending_next_occasion(client);
	return transaction;
}

void lending_clear(struct client *client)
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

void lending_end(struct client *client)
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

void lending_end_if_idle(struct client *client)
{
	if (client->state != CLIENT_IDLE || !client->transaction || client->transaction->is_reading)
		return;
	lending_clear(client);
	lending_end(client);
}

void lending_stop(void)
{
	is_stopping = true;
	free_spares(0);
}
