#include "lanes/lanes.h"

#include "base/hash.h"
#include "lanes/records.h"

enum {
	RUNS_TO_TRUST = 16,     /* a shape that has not written by then is taken to only read */
	SUSPICION_TO_SHARE = 3, /* conflicts with one rival after which the two share a lane */
	SUSPICION_STEP = 10,    /* a conflict adds this much suspicion; a clean run takes 1 away */
	MAX_TEXT_LEN = 240,
};

void lanes_init(struct lanes *lanes)
{
	*lanes = (struct lanes){ 0 };
	pthread_mutex_init(&lanes->lock, NULL);
}

void lanes_destroy(struct lanes *lanes)
{
	lane_records_free(lanes->records);
	pthread_mutex_destroy(&lanes->lock);
}

static struct lane_records *lock(struct lanes *lanes)
{
	pthread_mutex_lock(&lanes->lock);
	if (!lanes->records)
		lanes->records = lane_records_new();
	return lanes->records;
}

static void keep_watching(struct lanes *lanes, usec_t now)
{
	/* Every worker reads `watch_until` for every transaction, so it is seldom written. */
	if (!lanes_are_watching(lanes, now + FADE_AFTER))
		atomic_store_explicit(&lanes->watch_until, now + FADE_AFTER + SECONDS(1),
		                      memory_order_relaxed);
}

/* Returns the shape whose lane this shape uses: the end of its chain of leaders, or itself. */
static struct shape *lane_of(struct shape *shape)
{
	while (shape->leader)
		shape = shape->leader;
	return shape;
}

static struct ticket *first_waiter(const struct list *waiters)
{
	return list_first(waiters, struct ticket, waiting);
}

static void enqueue(struct list *waiters, struct ticket *ticket, enum ticket_state state)
{
	struct list *before = waiters;

	if (ticket->goes_first) {
		before = waiters->next;
		while (before != waiters &&
		       CONTAINER_OF(before, struct ticket, waiting)->goes_first)
			before = before->next;
	}
	list_append(before, &ticket->waiting);
	ticket->state = state;
}

static void set_shape_lane(struct ticket *ticket, struct shape *lane)
{
	if (ticket->shape_lane)
		ticket->shape_lane->record.users--;
	ticket->shape_lane = lane;
	if (lane)
		lane->record.users++;
}

static void admit(struct ticket *ticket, usec_t now)
{
	struct shape *lane = ticket->shape_lane;

	lane->running++;
	throttle_admitted(&lane->throttle, now);
	ticket->epoch = lane->throttle.epoch;
	ticket->started = now;
	ticket->state = TICKET_ADMITTED;
}

static bool shape_lane_has_room(const struct shape *lane)
{
	return !lane->throttle.limit || lane->running < lane->throttle.limit;
}

static void take_key(struct ticket *ticket)
{
	struct key_lane *key_lane = ticket->key_lane;

	if (!key_lane)
		return;
	ticket->same_key = ++key_lane->running;
	ticket->entries_before = ++key_lane->entries;
}

/* Returns true if the ticket is admitted, and false if it is queued in its shape's lane. */
static bool enter_shape_lane(struct ticket *ticket, usec_t now)
{
	struct shape *lane = lane_of(ticket->shape);

	set_shape_lane(ticket, lane);
	if (shape_lane_has_room(lane) && list_is_empty(&lane->waiters)) {
		admit(ticket, now);
		return true;
	}
	throttle_held_back(&lane->throttle);
	lane->record.contended_at = ticket->shape->record.contended_at = now;
	enqueue(&lane->waiters, ticket, TICKET_AWAITS_SHAPE);
	return false;
}

static void notify_admitted(struct ticket *ticket)
{
	ticket->shape->waiting--;
	ticket->on_admit(ticket);
}

/* Admits waiters for as long as the lane has room. */
static void drain_shape_lane(struct shape *lane, usec_t now)
{
	for (struct ticket *next;
	     shape_lane_has_room(lane) && (next = first_waiter(&lane->waiters));) {
		list_remove(&next->waiting);
		admit(next, now);
		notify_admitted(next);
	}
	if (!list_is_empty(&lane->waiters))
		throttle_held_back(&lane->throttle);
}

static bool key_is_free(const struct ticket *ticket)
{
	return !ticket->key_lane || ticket->key_lane->running == 0 ||
	       !ticket->table->evidence.takes_turns;
}

static void drain_key_lane(struct key_lane *key_lane, usec_t now)
{
	for (struct ticket *next; (next = first_waiter(&key_lane->waiters)) && key_is_free(next);) {
		list_remove(&next->waiting);
		take_key(next);
		if (enter_shape_lane(next, now))
			notify_admitted(next);
	}
}

/*
 * Returns the record of the table that the transaction's key belongs to, or NULL, after dropping
 * what has faded. Shapes that share a lane share their leader's table, and so their keys, in case
 * the same values mean the same rows.
 */
static struct table_record *table_record_for(struct lane_records *records, struct shape *shape,
                                             const struct identity *identity, usec_t now)
{
	if (record_has_faded(&shape->record, now)) {
		shape_set_leader(shape, NULL);
		if (shape->throttle.limit && list_is_empty(&shape->waiters))
			throttle_set(&shape->throttle, 0, now);
	}

	struct table_record *table = lane_records_table(
		records, shape->leader && lane_of(shape)->table_id ? lane_of(shape)->table_id
								   : identity->table);
	if (table && table->evidence.conflicts && record_has_faded(&table->record, now))
		table->evidence = (struct key_evidence){ 0 };
	return table;
}

static void record_statement(struct shape *shape, const struct identity *identity)
{
	struct buf text = { 0 };

	shape->tables |= identity->tables;
	if (shape->text || !shape->conflicts)
		return;
	sql_write_shape(&text, identity->sql, identity->dialect, MAX_TEXT_LEN);
	shape->text = xstrdup(buf_string(&text));
	buf_release(&text);
}

static void join_lanes(struct lanes *lanes, struct ticket *ticket, uint64_t key, usec_t now)
{
	struct key_lane *key_lane = ticket->key_lane =
		lane_records_key(lanes->records, hash_mix(ticket->table->record.id, key));

	ticket->shape->record.users++;
	ticket->table->record.users++;
	if (key_lane)
		key_lane->record.users++;

	ticket->is_trial = !key_is_free(ticket) && key_lane->running == 1 &&
	                   key_evidence_starts_trial(&ticket->table->evidence, now);
	if (key_is_free(ticket) || ticket->is_trial) {
		take_key(ticket);
		if (enter_shape_lane(ticket, now))
			return;
	} else {
		ticket->table->record.contended_at = ticket->shape->record.contended_at = now;
		enqueue(&key_lane->waiters, ticket, TICKET_AWAITS_KEY);
	}
	ticket->shape->waits++;
	ticket->shape->waiting++;
	keep_watching(lanes, now);
}

enum ticket_state lanes_enter(struct lanes *lanes, struct ticket *ticket,
                              const struct identity *identity, enum lane_request request,
                              usec_t now)
{
	struct lane_records *records = lock(lanes);
	struct shape *shape = lane_records_shape(records, identity->shape);
	struct table_record *table = shape ? table_record_for(records, shape, identity, now) : NULL;

	*ticket = (struct ticket){ .on_admit = ticket->on_admit,
		                   .goes_first = ticket->goes_first,
		                   .shape = shape,
		                   .table = table };
	list_init(&ticket->waiting);
	if (shape && table) {
		record_statement(shape, identity);
		shape->table = table;
		shape->table_id = table->record.id;

		/* A shape that only reads takes no place, but is watched in case it ever writes. */
		bool competes = shape->writes || shape->runs < RUNS_TO_TRUST;
		bool is_limited = table->evidence.takes_turns || lane_of(shape)->throttle.limit;

		ticket->competes = competes;
		if (competes && (is_limited || request == LANE_ALWAYS)) {
			join_lanes(lanes, ticket, identity->key, now);
		} else if (request == LANE_ALWAYS) {
			shape->record.users++;
			ticket->state = TICKET_ADMITTED;
			ticket->started = now;
		}
	}

	enum ticket_state state = ticket->state;
	pthread_mutex_unlock(&lanes->lock);
	return state;
}

bool lanes_force_admit(struct lanes *lanes, struct ticket *ticket, usec_t now)
{
	lock(lanes);

	bool waited = ticket->state != TICKET_ADMITTED;
	if (waited) {
		list_remove(&ticket->waiting);
		if (ticket->state == TICKET_AWAITS_KEY)
			take_key(ticket);
		set_shape_lane(ticket, lane_of(ticket->shape));
		admit(ticket, now);
		ticket->shape->waiting--;
	}
	pthread_mutex_unlock(&lanes->lock);
	return waited;
}

/* Whether another transaction with the same key ran at any time while this one did. */
static bool overlapped_on_key(const struct ticket *ticket)
{
	return ticket->key_lane &&
	       (ticket->same_key > 1 || ticket->key_lane->entries != ticket->entries_before);
}

static void report_to_throttle(struct ticket *ticket, enum outcome outcome, usec_t now)
{
	struct shape *lane = ticket->shape_lane;

	if (ticket->epoch == lane->throttle.epoch)
		throttle_record(&lane->throttle, outcome, lane->running, now);
}

static void share_lane(struct shape *leader, struct shape *follower, unsigned limit, usec_t now)
{
	shape_set_leader(follower, leader);
	follower->record.contended_at = now;
	throttle_set(&follower->throttle, 0, now);
	throttle_set(&leader->throttle, limit, now);
	for (struct ticket *next; (next = first_waiter(&follower->waiters));) {
		list_remove(&next->waiting);
		set_shape_lane(next, leader);
		enqueue(&leader->waiters, next, TICKET_AWAITS_SHAPE);
	}
	drain_shape_lane(leader, now);
}

/*
 * No other transaction was running in the ticket's shape lane (`was_alone`) or with its key, so its
 * conflict came from another shape: one that has just written its tables. In the second case a
 * shape with the same first table is ruled out, because it would have had the same key. Shapes that
 * keep failing against the same rival are made to share a lane with it.
 */
static void find_rival(struct lane_records *records, const struct ticket *ticket, bool was_alone,
                       usec_t now)
{
	struct shape *shape = ticket->shape, *lane = lane_of(shape), *rival = NULL;

	for (size_t i = 0; i < RECENT_WRITER_COUNT; i++) {
		const struct recent_writer *writer = &records->recent_writers[i];

		if (!writer->shape || writer->at < ticket->started ||
		    writer->shape->record.id != writer->id || lane_of(writer->shape) == lane ||
		    !(writer->shape->tables & shape->tables) ||
		    (!was_alone && writer->shape->table_id == shape->table_id))
			continue;
		if (!rival || writer->id == shape->suspected_rival)
			rival = writer->shape;
	}
	if (!rival)
		return;
	if (rival->record.id != shape->suspected_rival)
		shape->suspicion = 0;
	shape->suspected_rival = rival->record.id;
	shape->suspicion += SUSPICION_STEP;
	if (shape->suspicion >= SUSPICION_TO_SHARE * SUSPICION_STEP) {
		shape->suspicion = 0;
		rival->record.contended_at = now;
		share_lane(lane, lane_of(rival), was_alone && !ticket->table->evidence.takes_turns,
		           now);
	}
}

/* Puts a conflict down to the transaction's key, to a rival shape or to its own shape. */
static void attribute_conflict(struct lane_records *records, struct ticket *ticket, usec_t now)
{
	struct key_evidence *evidence = &ticket->table->evidence;
	struct shape *lane = ticket->shape_lane;

	lane->record.contended_at = now;
	ticket->blamed_key = overlapped_on_key(ticket) && !key_evidence_rules_out_key(evidence);
	if (overlapped_on_key(ticket)) {
		ticket->table->record.contended_at = now;
		key_evidence_record(evidence, true, ticket->key_lane->running, now);
		drain_key_lane(ticket->key_lane, now);
	}
	if (ticket->blamed_key)
		return;
	bool was_alone = lane->running == 1 && lane->last_finished_at < ticket->started;
	if (was_alone || evidence->takes_turns)
		find_rival(records, ticket, was_alone, now);
	report_to_throttle(ticket, OUTCOME_CONFLICT, now);
	drain_shape_lane(lane, now);
}

void lanes_conflict(struct lanes *lanes, struct ticket *ticket, const struct identity *identity,
                    usec_t now)
{
	struct lane_records *records = lock(lanes);
	bool is_inside = ticket && ticket->state == TICKET_ADMITTED;
	struct shape *shape = is_inside ? ticket->shape : NULL;

	keep_watching(lanes, now);
	if (!shape && identity)
		shape = lane_records_shape(records, identity->shape);
	if (shape) {
		shape->conflicts++;
		shape->writes = true;
		shape->record.contended_at = shape->last_conflict = now;
		if (identity)
			record_statement(shape, identity);
	}
	if (is_inside && ticket->competes) {
		attribute_conflict(records, ticket, now);
		/* A replay counts as a new run, which overlaps the transactions running now. */
		ticket->started = now;
		ticket->same_key = ticket->key_lane ? ticket->key_lane->running : 0;
		ticket->entries_before = ticket->key_lane ? ticket->key_lane->entries : 0;
	}
	pthread_mutex_unlock(&lanes->lock);
}

static void record_run(struct lane_records *records, struct ticket *ticket, enum lane_exit how,
                       usec_t now)
{
	struct shape *shape = ticket->shape;

	shape->runs++;
	shape->lost += how == EXIT_LOST;
	if (how == EXIT_WROTE) {
		shape->writes = true;
		records->recent_writers[records->next_recent_writer++ % RECENT_WRITER_COUNT] =
			(struct recent_writer){ shape, shape->record.id, now };
	}
	if (!ticket->competes)
		return;
	if (how == EXIT_LOST) {
		if (!ticket->blamed_key)
			report_to_throttle(ticket, OUTCOME_LOST, now);
		return;
	}
	shape->suspicion -= shape->suspicion > 0;
	ticket->shape_lane->last_finished_at = now;
	if (overlapped_on_key(ticket) && ticket->key_lane->finished_at >= ticket->started)
		key_evidence_record(&ticket->table->evidence, false,
		                    ticket->same_key > ticket->key_lane->running
		                            ? ticket->same_key
		                            : ticket->key_lane->running,
		                    now);
	if (ticket->key_lane)
		ticket->key_lane->finished_at = now;
	report_to_throttle(ticket, OUTCOME_FINISHED, now);
}

static void give_up_places(struct ticket *ticket, usec_t now)
{
	struct key_lane *key_lane = ticket->key_lane;

	list_remove(&ticket->waiting);
	if (ticket->is_trial)
		ticket->table->evidence.trial_running = false;
	if (ticket->state == TICKET_ADMITTED)
		ticket->shape_lane->running--;
	else
		ticket->shape->waiting--;
	if (ticket->shape_lane)
		drain_shape_lane(ticket->shape_lane, now);
	if (key_lane) {
		key_lane->running -= ticket->state != TICKET_AWAITS_KEY;
		drain_key_lane(key_lane, now);
		key_lane->record.users--;
	}
	set_shape_lane(ticket, NULL);
	ticket->table->record.users--;
}

enum ticket_state lanes_leave(struct lanes *lanes, struct ticket *ticket, enum lane_exit how,
                              usec_t now)
{
	struct lane_records *records = lock(lanes);
	enum ticket_state state = ticket->state;

	if (state == TICKET_ADMITTED && how != EXIT_ABANDONED)
		record_run(records, ticket, how, now);
	if (state != TICKET_OUTSIDE) {
		if (ticket->competes)
			give_up_places(ticket, now);
		ticket->shape->record.users--;
	}
	ticket->state = TICKET_OUTSIDE;
	pthread_mutex_unlock(&lanes->lock);
	return state;
}

void lanes_report(struct lanes *lanes, usec_t now,
                  void (*visit)(void *context, const struct lane_report *report), void *context)
{
	pthread_mutex_lock(&lanes->lock);
	for (size_t i = 0; lanes->records && i < SHAPE_COUNT; i++) {
		struct shape *shape = &lanes->records->shapes[i];

		if (!shape->conflicts)
			continue;

		struct shape *lane = record_has_faded(&shape->record, now) ? shape : lane_of(shape);
		const struct table_record *table = shape->table;
		visit(context,
		      &(struct lane_report){
			      .text = shape->text ? shape->text : "",
			      .shape = shape->record.id,
			      .shared_with = lane->record.id,
			      .runs = shape->runs,
			      .conflicts = shape->conflicts,
			      .lost = shape->lost,
			      .waits = shape->waits,
			      .limit = record_has_faded(&lane->record, now) ? 0
		                                                            : lane->throttle.limit,
			      .running = lane->running,
			      .waiting = shape->waiting,
			      .keys_take_turns = table && table->record.id == shape->table_id &&
		                                 table->evidence.takes_turns &&
		                                 !record_has_faded(&table->record, now),
			      .last_conflict = shape->last_conflict,
		      });
	}
	pthread_mutex_unlock(&lanes->lock);
}
