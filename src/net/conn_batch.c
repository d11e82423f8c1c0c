/*
 * Reads and writes many conns in one system call. Batches only run ahead of the ordinary code. What
 * was read ahead counts as still in the socket until conn_recv() asks for it, and what was not
 * written ahead is left for the ordinary write.
 */
#include <event2/event.h>

#include "loop/ring.h"
#include "loop/worker.h"
#include "net/conn_internal.h"

enum {
	/*
	 * The size is not a power of two, so that the slots do not compete for the same cache sets.
	 */
	SLOT_BYTES = 8 * 1024 - 64,
	/* A lone transfer is cheaper as a plain system call. */
	LEAST_BATCH = 2
};

struct read_ahead {
	/*
	 * The conn is set while this read is in the batch. A read that outlives the batch is moved
	 * to the heap.
	 */
	struct conn *conn;
	/* The result, as in struct transfer. -EAGAIN means that nothing has been read. */
	int result;
	char *data;
};

static _Thread_local struct {
	struct read_ahead slots[RING_BATCH];
	unsigned count;
	struct mail run;
	bool scheduled;
} reads;

void conn_drop_read_ahead(struct conn *conn)
{
	struct read_ahead *ahead = conn->ahead;

	if (!ahead)
		return;
	if (conn->wipes_input && ahead->result > 0)
		explicit_bzero(ahead->data, (size_t)ahead->result);
	if (ahead->conn)
		ahead->conn = NULL;
	else
		free(ahead);
	conn->ahead = NULL;
}

void conn_leave_batch(struct conn *conn)
{
	struct read_ahead *slot = conn->ahead, *kept = NULL;

	if (!slot || !slot->conn)
		return;
	if (slot->result != -EAGAIN) {
		size_t len = slot->result > 0 ? (size_t)slot->result : 0;

		kept = xmalloc(sizeof(*kept) + len);
		*kept = (struct read_ahead){ .result = slot->result, .data = (char *)(kept + 1) };
		memcpy(kept->data, slot->data, len);
	}
	conn_drop_read_ahead(conn);
	conn->ahead = kept;
}

void conn_recall_read_ahead(struct conn *conn)
{
	if (conn->ahead && !conn->ahead->conn && !conn->paused && (conn->watched & EV_READ))
		event_active(&conn->event, EV_READ, 0);
}

int conn_read_ahead_error(const struct conn *conn)
{
	int result = conn->ahead ? conn->ahead->result : 0;

	return result < 0 && !socket_should_wait(-result) ? -result : 0;
}

static ssize_t take_read_ahead(struct conn *conn, char *place)
{
	int result = conn->ahead->result;

	if (result > 0)
		memcpy(place, conn->ahead->data, (size_t)result);
	conn_drop_read_ahead(conn);
	if (result >= 0)
		return result;
	errno = -result;
	return -1;
}

ssize_t conn_recv(struct conn *conn, char *place, size_t room)
{
	ssize_t got = conn->ahead && conn->ahead->result != -EAGAIN
	                      ? take_read_ahead(conn, place)
	                      : recv(conn->fd, place, room, 0);

	conn->is_streaming = got >= SLOT_BYTES;
	return got;
}

static bool wants_input(const struct conn *conn)
{
	return conn && conn->state == OPEN && conn_has_input_room(conn);
}

static void fill_slots(struct buf *memory)
{
	struct transfer transfers[RING_BATCH];
	struct read_ahead *slots[RING_BATCH];
	char *place = buf_reserve(memory, (size_t)reads.count * SLOT_BYTES);
	unsigned count = 0;

	for (struct read_ahead *slot = reads.slots; slot < reads.slots + reads.count; slot++) {
		if (!wants_input(slot->conn))
			continue;
		slot->data = place + (size_t)count * SLOT_BYTES;
		slots[count] = slot;
		transfers[count++] = (struct transfer){ slot->conn->fd, 0, slot->data, SLOT_BYTES };
	}
	ring_run(RING_RECEIVE, transfers, count);
	for (unsigned index = 0; index < count; index++)
		slots[index]->result = transfers[index].result;
}

/* Each callback may close, move or stop a conn whose slot comes later. */
static void offer(struct read_ahead *slot)
{
	struct conn *conn = slot->conn;

	if (conn && conn->state == OPEN)
		conn_on_readable(conn);
	if (slot->conn) {
		conn_leave_batch(conn);
		conn_recall_read_ahead(conn);
	}
}

static void run_reads(void)
{
	struct buf memory = { 0 };

	if (reads.count >= LEAST_BATCH)
		fill_slots(&memory);
	for (unsigned index = 0; index < reads.count; index++)
		offer(&reads.slots[index]);
	reads.count = 0;
	buf_release(&memory);
}

static void finish_reads(struct mail *mail)
{
	(void)mail;
	reads.scheduled = false;
	run_reads();
}

bool conn_read_in_batch(struct conn *conn)
{
	if (conn->ahead) {
		/* The conn is in the batch already, or has kept input from an earlier batch. */
		if (!conn->ahead->conn)
			conn_on_readable(conn);
		return true;
	}
	/* A stream is better served by one large read that is not copied. */
	if (conn->is_streaming || conn->paused || !ring_is_open())
		return false;
	conn->ahead = &reads.slots[reads.count++];
	*conn->ahead = (struct read_ahead){ .conn = conn, .result = -EAGAIN };
	if (!reads.scheduled) {
		reads.scheduled = true;
		worker_defer(&reads.run, finish_reads);
	}
	if (reads.count == RING_BATCH)
		run_reads();
	return true;
}

static struct buf *wire_of(struct conn *conn)
{
	return conn->tls ? &conn->tls->wire : &conn->out;
}

/*
 * Large output is left to the ordinary write, where its size decides whether on_drained runs. A
 * system call costs little beside that much data.
 */
static bool has_small_output(const struct conn *conn)
{
	return conn->state == OPEN && !conn->blocked && !conn_is_in_handshake(conn) &&
	       buf_len(&conn->out) > 0 && buf_len(&conn->out) < CONN_LARGE_OUTPUT;
}

static void note_sent(struct conn *conn, int result)
{
	if (result > 0)
		buf_consume(wire_of(conn), (size_t)result);
	/*
	 * The kernel reports a cause only once, and the ordinary write that follows will only get
	 * EPIPE.
	 */
	else if (!conn->error && !socket_should_wait(-result) && result != -ENOMEM &&
	         result != -ENOBUFS)
		conn->error = (uint16_t)-result;
}

static void write_batch(struct conn **conns, unsigned count)
{
	struct transfer transfers[RING_BATCH];

	for (unsigned index = 0; index < count; index++) {
		struct conn *conn = conns[index];

		if (conn->tls)
			tls_stream_encrypt(conn->tls, &conn->out, CONN_LARGE_OUTPUT);

		struct span bytes = buf_span(wire_of(conn));
		transfers[index] = (struct transfer){ conn->fd, 0, (char *)bytes.data, bytes.len };
	}
	ring_run(RING_SEND, transfers, count);
	for (unsigned index = 0; index < count; index++)
		note_sent(conns[index], transfers[index].result);
}

void conns_write_ahead(struct list *conns)
{
	struct conn *batch[RING_BATCH];
	unsigned count = 0;

	if (!ring_is_open())
		return;
	list_each(node, conns) {
		struct conn *conn = CONTAINER_OF(node, struct conn, dirty);

		if (has_small_output(conn))
			batch[count++] = conn;
		if (count == RING_BATCH) {
			write_batch(batch, count);
			count = 0;
		}
	}
	if (count >= LEAST_BATCH)
		write_batch(batch, count);
}
