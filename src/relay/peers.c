#include "relay/peers.h"

#include "backend/cancel_send.h"
#include "base/list.h"
#include "base/log.h"
#include "loop/worker.h"
#include "net/dns.h"
#include "runtime/runtime.h"
#include "wire/startup.h"

/* A key begins with 14 bits of peer_id, and 2 that count the hops that it has made. */
enum {
	HOP_BITS = 2,
	MAX_HOPS = (1 << HOP_BITS) - 1,
	PEER_IDS = 1 << (16 - HOP_BITS),
	MAX_WAITING = 1024, /* for each peer */
	MAX_ADDRESSES = 4
};

struct forward {
	struct list queue;
	usec_t since;
	int peer_id;
	uint32_t pid;
	char key[CANCEL_KEY_MAX];
	size_t key_len;
	struct address addresses[MAX_ADDRESSES];
	size_t address_count, addresses_tried;
	void (*done)(void *owner);
	void *owner;
};

static struct {
	atomic_uint active, waiting;
} loads[PEER_IDS];

static _Thread_local struct list queue;
static _Thread_local bool is_stopping, is_serving;

void peers_start(void)
{
	list_init(&queue);
}

struct peer_counts peers_counts(int peer_id)
{
	return (struct peer_counts){ loads[peer_id].active, loads[peer_id].waiting };
}

static void write_stamp(char *key, int peer_id, int hops)
{
	int stamp = peer_id << HOP_BITS | hops;

	key[0] = (char)(stamp >> 8);
	key[1] = (char)stamp;
}

void peers_stamp_key(char *key, size_t len)
{
	int peer_id = runtime_current()->config->peer_id;

	if (peer_id && len >= CANCEL_KEY_MIN)
		write_stamp(key, peer_id, 0);
}

static const struct config_peer *find_peer(int peer_id)
{
	const struct config *config = runtime_current()->config;

	for (size_t i = 0; i < config->peer_count; i++) {
		if (config->peers[i]->id == peer_id)
			return config->peers[i];
	}
	return NULL;
}

static void end(struct forward *forward)
{
	forward->done(forward->owner);
	explicit_bzero(forward->key, sizeof(forward->key));
	free(forward);
}

/* Sends to the peer's next address while none has accepted, since it may not listen on them all. */
static void send_next(void *owner, enum cancel_outcome outcome)
{
	struct forward *forward = owner;

	if (outcome == CANCEL_UNSENT && forward->addresses_tried < forward->address_count &&
	    cancel_send(
		    &(struct cancel_target){ .address =
	                                             forward->addresses[forward->addresses_tried++],
	                                     .pid = forward->pid,
	                                     .key = { forward->key, forward->key_len } },
		    send_next, forward))
		return;
	loads[forward->peer_id].active--;
	end(forward);
	peers_tick();
}

static void on_resolved(void *arg, const struct dns_answer *answer)
{
	struct forward *forward = arg;

	for (size_t i = 0; i < answer->count && i < MAX_ADDRESSES; i++)
		forward->addresses[forward->address_count++] = answer->addresses[i];
	send_next(forward, CANCEL_UNSENT);
}

static void begin(struct forward *forward, const struct config_peer *peer)
{
	if (!host_is_socket_dir(peer->host)) {
		dns_resolve(peer->host, (uint16_t)peer->port, on_resolved, forward);
		return;
	}
	forward->address_count =
		address_from_socket_dir(&forward->addresses[0], peer->host, (uint16_t)peer->port);
	send_next(forward, CANCEL_UNSENT);
}

static bool take_place(const struct config_peer *peer)
{
	int limit = IS_INHERITED(peer->pool_size) ? runtime_current()->config->default_pool_size
	                                          : peer->pool_size;
	unsigned seen = loads[peer->id].active;

	do {
		if (limit > 0 && seen >= (unsigned)limit)
			return false;
	} while (!atomic_compare_exchange_weak(&loads[peer->id].active, &seen, seen + 1));
	return true;
}

static void serve(struct forward *forward)
{
	const struct config_peer *peer = find_peer(forward->peer_id);
	usec_t timeout = runtime_current()->config->cancel_wait_timeout;
	bool is_wanted =
		peer && !is_stopping && !(timeout && worker_now() - forward->since >= timeout);

	if (is_wanted && !take_place(peer))
		return;
	list_remove(&forward->queue);
	loads[forward->peer_id].waiting--;
	if (is_wanted)
		begin(forward, peer);
	else
		end(forward);
}

/* A connection slot that another worker has freed is noticed only at the next tick. */
void peers_tick(void)
{
	if (is_serving)
		return;
	is_serving = true;
	list_each(node, &queue)
		serve(CONTAINER_OF(node, struct forward, queue));
	is_serving = false;
}

void peers_stop(void)
{
	is_stopping = true;
	peers_tick();
}

static const char *reason_to_drop(int peer_id, int hops)
{
	if (hops == MAX_HOPS)
		return "it has been forwarded three times; check [peers] and peer_id";
	return loads[peer_id].waiting >= MAX_WAITING ? "too many are waiting" : NULL;
}

bool peers_forward(uint32_t pid, char *key, size_t len, void (*done)(void *owner), void *owner)
{
	struct reader reader = reader_of((struct span){ key, len });
	int stamp = read_u16(&reader), own_id = runtime_current()->config->peer_id;
	int peer_id = stamp >> HOP_BITS, hops = stamp & MAX_HOPS;

	if (own_id && peer_id == own_id)
		write_stamp(key, own_id, 0);
	if (!own_id || peer_id == own_id || is_stopping || !find_peer(peer_id))
		return false;

	const char *cause = reason_to_drop(peer_id, hops);
	if (cause) {
		log_limited(LEVEL_WARNING, "dropped a cancel request for peer %d: %s", peer_id,
		            cause);
		done(owner);
		return true;
	}

	struct forward *forward = xmalloc(sizeof(*forward));
	*forward = (struct forward){ .since = worker_now(),
		                     .peer_id = peer_id,
		                     .pid = pid,
		                     .key_len = len,
		                     .done = done,
		                     .owner = owner };
	memcpy(forward->key, key, len);
	write_stamp(forward->key, peer_id, hops + 1);
	list_append(&queue, &forward->queue);
	loads[peer_id].waiting++;
	serve(forward);
	return true;
}
