#include "lanes/lanes.h"

#include "base/hash.h"
#include "lanes/lane_tables.h"

enum {
	RUNS_TO_TRUST = 16, /* a shape that has not written by then is taken to only read */
	SUSPICION_TO_SHARE = 3,
	SUSPICION_STEP = 10, /* a conflict adds this much, and a clean run takes one away */
	MAX_TEXT_LEN = 240,
};

void lanes_init(struct lanes *lanes)
{
	*lanes = (struct lanes){ 0 };
	pthread_mutex_init(&lanes->lock, NULL);
}

void lanes_destroy(struct lanes *lanes)
{
	lane_tables_free(lanes->tables);
	pthread_mutex_destroy(&lanes->lock);
}

static struct lane_tables *lock(struct lanes *lanes)
{
	pthread_mutex_lock(&lanes->lock);
	if (!lanes->tables)
		lanes->tables = lane_tables_new();
	return lanes->tables;
}

static void keep_watching(struct lanes *lanes, usec_t now)
{
	/* Every worker reads this for every transaction, so it is seldom written. */
	if (!lanes_are_watching(lanes, now + FADE_AFTER))
		atomic_store_explicit(&lanes->watch_until, now + FADE_AFTER + SECONDS(1),
		                      memory_order_relaxed);
}

static struct shape *gate_of(struct shape *shape)
{
	while (shape->leader)
		shape = shape->leader;
	return shape;
}

static struct ticket *first_waiter(const struct list *waiters)
{
	return list_first(waiters, struct ticket, waiting);
}

static void queue(struct list *waiters, struct ticket *ticket, enum ticket_state state)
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

static void set_gate(struct ticket *ticket, struct shape *gate)
{
	if (ticket->gate)
		ticket->gate->record.users--;
	ticket->gate = gate;
	if (gate)
		gate->record.users++;
}

static void admit(struct ticket *ticket, usec_t now)
{
	struct shape *gate = ticket->gate;

	gate->running++;
	throttle_admitted(&gate->throttle, now);
	ticket->epoch = gate->throttle.epoch;
	ticket->started = now;
	ticket->state = TICKET_ADMITTED;
}

static bool gate_has_room(const struct shape *gate)
{
	return !gate->throttle.limit || gate->running < gate->throttle.limit;
}

static void take_key(struct ticket *ticket)
{
	struct key_lane *lane = ticket->lane;

	if (!lane)
		return;
	ticket->crowd = ++lane->running;
	ticket->entries_before = ++lane->entries;
}

/* True if it is admitted. */
static bool pass_gate(struct ticket *ticket, usec_t now)
{
	struct shape *gate = gate_of(ticket->shape);

	set_gate(ticket, gate);
	if (gate_has_room(gate) && list_is_empty(&gate->waiters)) {
		admit(ticket, now);
		return true;
	}
	throttle_held_back(&gate->throttle);
	gate->record.contended_at = ticket->shape->record.contended_at = now;
	queue(&gate->waiters, ticket, TICKET_AWAITS_SHAPE);
	return false;
}

static void wake(struct ticket *ticket)
{
	ticket->shape->waiting--;
	ticket->on_admit(ticket);
}

static void drain_gate(struct shape *gate, usec_t now)
{
	for (struct ticket *next; gate_has_room(gate) && (next = first_waiter(&gate->waiters));) {
		list_remove(&next->waiting);
		admit(next, now);
		wake(next);
	}
	if (!list_is_empty(&gate->waiters))
		throttle_held_back(&gate->throttle);
}

static bool key_is_free(const struct ticket *ticket)
{
	return !ticket->lane || ticket->lane->running == 0 || !ticket->topic->evidence.takes_turns;
}

static void drain_key(struct key_lane *lane, usec_t now)
{
	for (struct ticket *next; (next = first_waiter(&lane->waiters)) && key_is_free(next);) {
		list_remove(&next->waiting);
		take_key(next);
		if (pass_gate(next, now))
			wake(next);
	}
}

/* Shapes that share a lane share their keys too, in case the same values mean the same rows. */
static struct topic *topic_of(struct lane_tables *tables, struct shape *shape,
                              const struct identity *identity, usec_t now)
{
	if (record_has_faded(&shape->record, now)) {
		shape_set_leader(shape, NULL);
		if (shape->throttle.limit && list_is_empty(&shape->waiters))
			throttle_set(&shape->throttle, 0, now);
	}

	struct topic *topic = lane_tables_topic(tables, shape->leader && gate_of(shape)->topic_id
	                                                        ? gate_of(shape)->topic_id
	                                                        : identity->topic);
	if (topic && topic->evidence.conflicts && record_has_faded(&topic->record, now))
		topic->evidence = (struct evidence){ 0 };
	return topic;
}

static void describe(struct shape *shape, const struct identity *identity)
{
	struct buf text = { 0 };

	shape->tables |= identity->tables;
	if (shape->text || !shape->conflicts)
		return;
	sql_write_shape(&text, identity->sql, identity->dialect, MAX_TEXT_LEN);
	shape->text = xstrdup(buf_string(&text));
	buf_release(&text);
}

static void join(struct lanes *lanes, struct ticket *ticket, uint64_t key, usec_t now)
{
	struct key_lane *lane = ticket->lane =
		lane_tables_key(lanes->tables, hash_mix(ticket->topic->record.id, key));

	ticket->shape->record.users++;
	ticket->topic->record.users++;
	if (lane)
		lane->record.users++;

	ticket->is_trial = !key_is_free(ticket) && lane->running == 1 &&
	                   evidence_starts_trial(&ticket->topic->evidence, now);
	if (key_is_free(ticket) || ticket->is_trial) {
		take_key(ticket);
		if (pass_gate(ticket, now))
			return;
	} else {
		ticket->topic->record.contended_at = ticket->shape->record.contended_at = now;
		queue(&lane->waiters, ticket, TICKET_AWAITS_KEY);
	}
	ticket->shape->waits++;
	ticket->shape->waiting++;
	keep_watching(lanes, now);
}

enum ticket_state lanes_enter(struct lanes *lanes, struct ticket *ticket,
                              const struct identity *identity, enum lane_request request,
                              usec_t now)
{
	struct lane_tables *tables = lock(lanes);
	struct shape *shape = lane_tables_shape(tables, identity->shape);
	struct topic *topic = shape ? topic_of(tables, shape, identity, now) : NULL;

	*ticket = (struct ticket){ .on_admit = ticket->on_admit,
		                   .goes_first = ticket->goes_first,
		                   .shape = shape,
		                   .topic = topic };
	list_init(&ticket->waiting);
	if (shape && topic) {
		describe(shape, identity);
		shape->topic = topic;
		shape->topic_id = topic->record.id;

		/* A reader is in nobody's way, but is watched in case it turns out to write. */
		bool competes = shape->writes || shape->runs < RUNS_TO_TRUST;
		bool is_ruled = topic->evidence.takes_turns || gate_of(shape)->throttle.limit;

		ticket->counts = competes;
		if (competes && (is_ruled || request == LANE_ALWAYS)) {
			join(lanes, ticket, identity->key, now);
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

bool lanes_barge(struct lanes *lanes, struct ticket *ticket, usec_t now)
{
	lock(lanes);

	bool waited = ticket->state != TICKET_ADMITTED;
	if (waited) {
		list_remove(&ticket->waiting);
		if (ticket->state == TICKET_AWAITS_KEY)
			take_key(ticket);
		set_gate(ticket, gate_of(ticket->shape));
		admit(ticket, now);
		ticket->shape->waiting--;
	}
	pthread_mutex_unlock(&lanes->lock);
	return waited;
}

static bool was_crowded(const struct ticket *ticket)
{
	return ticket->lane &&
	       (ticket->crowd > 1 || ticket->lane->entries != ticket->entries_before);
}

static void tell_throttle(struct ticket *ticket, enum outcome outcome, usec_t now)
{
	struct shape *gate = ticket->gate;

	if (ticket->epoch == gate->throttle.epoch)
		throttle_record(&gate->throttle, outcome, gate->running, now);
}

static void share_lane(struct shape *leader, struct shape *follower, unsigned limit, usec_t now)
{
	shape_set_leader(follower, leader);
	follower->record.contended_at = now;
	throttle_set(&follower->throttle, 0, now);
	throttle_set(&leader->throttle, limit, now);
	for (struct ticket *next; (next = first_waiter(&follower->waiters));) {
		list_remove(&next->waiting);
		set_gate(next, leader);
		queue(&leader->waiters, next, TICKET_AWAITS_SHAPE);
	}
	drain_gate(leader, now);
}

/*
 * It was alone in its lane, or with its key, so it lost to another shape: one that has just written
 * its tables. In the second case, one with the same topic would have had the same key.
 */
static void find_rival(struct lane_tables *tables, const struct ticket *ticket, bool was_alone,
                       usec_t now)
{
	struct shape *shape = ticket->shape, *gate = gate_of(shape), *rival = NULL;

	for (size_t i = 0; i < RECENT_COUNT; i++) {
		const struct recent *recent = &tables->recent[i];

		if (!recent->shape || recent->at < ticket->started ||
		    recent->shape->record.id != recent->id || gate_of(recent->shape) == gate ||
		    !(recent->shape->tables & shape->tables) ||
		    (!was_alone && recent->shape->topic_id == shape->topic_id))
			continue;
		if (!rival || recent->id == shape->suspect)
			rival = recent->shape;
	}
	if (!rival)
		return;
	if (rival->record.id != shape->suspect)
		shape->suspicion = 0;
	shape->suspect = rival->record.id;
	shape->suspicion += SUSPICION_STEP;
	if (shape->suspicion >= SUSPICION_TO_SHARE * SUSPICION_STEP) {
		shape->suspicion = 0;
		rival->record.contended_at = now;
		share_lane(gate, gate_of(rival), was_alone && !ticket->topic->evidence.takes_turns,
		           now);
	}
}

static void blame(struct lane_tables *tables, struct ticket *ticket, usec_t now)
{
	struct evidence *evidence = &ticket->topic->evidence;
	struct shape *gate = ticket->gate;

	gate->record.contended_at = now;
	ticket->blamed_key = was_crowded(ticket) && !evidence_rules_out_key(evidence);
	if (was_crowded(ticket)) {
		ticket->topic->record.contended_at = now;
		evidence_record(evidence, true, ticket->lane->running, now);
		drain_key(ticket->lane, now);
	}
	if (ticket->blamed_key)
		return;
	bool was_alone = gate->running == 1 && gate->last_finished_at < ticket->started;
	if (was_alone || evidence->takes_turns)
		find_rival(tables, ticket, was_alone, now);
	tell_throttle(ticket, OUTCOME_CONFLICT, now);
	drain_gate(gate, now);
}

void lanes_conflict(struct lanes *lanes, struct ticket *ticket, const struct identity *identity,
                    usec_t now)
{
	struct lane_tables *tables = lock(lanes);
	bool is_inside = ticket && ticket->state == TICKET_ADMITTED;
	struct shape *shape = is_inside ? ticket->shape : NULL;

	keep_watching(lanes, now);
	if (!shape && identity)
		shape = lane_tables_shape(tables, identity->shape);
	if (shape) {
		shape->conflicts++;
		shape->writes = true;
		shape->record.contended_at = shape->last_conflict = now;
		if (identity)
			describe(shape, identity);
	}
	if (is_inside && ticket->counts) {
		blame(tables, ticket, now);
		/* A replay is a new run, beside whoever is there by then. */
		ticket->started = now;
		ticket->crowd = ticket->lane ? ticket->lane->running : 0;
		ticket->entries_before = ticket->lane ? ticket->lane->entries : 0;
	}
	pthread_mutex_unlock(&lanes->lock);
}

static void learn(struct lane_tables *tables, struct ticket *ticket, enum lane_exit how, usec_t now)
{
	struct shape *shape = ticket->shape;

	shape->runs++;
	shape->lost += how == EXIT_LOST;
	if (how == EXIT_WROTE) {
		shape->writes = true;
		tables->recent[tables->next_recent++ % RECENT_COUNT] =
			(struct recent){ shape, shape->record.id, now };
	}
	if (!ticket->counts)
		return;
	if (how == EXIT_LOST) {
		if (!ticket->blamed_key)
			tell_throttle(ticket, OUTCOME_LOST, now);
		return;
	}
	shape->suspicion -= shape->suspicion > 0;
	ticket->gate->last_finished_at = now;
	if (was_crowded(ticket) && ticket->lane->finished_at >= ticket->started)
		evidence_record(&ticket->topic->evidence, false,
		                ticket->crowd > ticket->lane->running ? ticket->crowd
		                                                      : ticket->lane->running,
		                now);
	if (ticket->lane)
		ticket->lane->finished_at = now;
	tell_throttle(ticket, OUTCOME_FINISHED, now);
}

static void give_up_places(struct ticket *ticket, usec_t now)
{
	struct key_lane *lane = ticket->lane;

	list_remove(&ticket->waiting);
	if (ticket->is_trial)
		ticket->topic->evidence.trial_running = false;
	if (ticket->state == TICKET_ADMITTED)
		ticket->gate->running--;
	else
		ticket->shape->waiting--;
	if (ticket->gate)
		drain_gate(ticket->gate, now);
	if (lane) {
		lane->running -= ticket->state != TICKET_AWAITS_KEY;
		drain_key(lane, now);
		lane->record.users--;
	}
	set_gate(ticket, NULL);
	ticket->topic->record.users--;
}

enum ticket_state lanes_leave(struct lanes *lanes, struct ticket *ticket, enum lane_exit how,
                              usec_t now)
{
	struct lane_tables *tables = lock(lanes);
	enum ticket_state state = ticket->state;

	if (state == TICKET_ADMITTED && how != EXIT_ABANDONED)
		learn(tables, ticket, how, now);
	if (state != TICKET_OUTSIDE) {
		if (ticket->counts)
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
	for (size_t i = 0; lanes->tables && i < SHAPE_COUNT; i++) {
		struct shape *shape = &lanes->tables->shapes[i];

		if (!shape->conflicts)
			continue;

		struct shape *gate = record_has_faded(&shape->record, now) ? shape : gate_of(shape);
		const struct topic *topic = shape->topic;
		visit(context,
		      &(struct lane_report){
			      .text = shape->text ? shape->text : "",
			      .shape = shape->record.id,
			      .shared_with = gate->record.id,
			      .runs = shape->runs,
			      .conflicts = shape->conflicts,
			      .lost = shape->lost,
			      .waits = shape->waits,
			      .limit = record_has_faded(&gate->record, now) ? 0
		                                                            : gate->throttle.limit,
			      .running = gate->running,
			      .waiting = shape->waiting,
			      .keys_take_turns = topic && topic->record.id == shape->topic_id &&
		                                 topic->evidence.takes_turns &&
		                                 !record_has_faded(&topic->record, now),
			      .last_conflict = shape->last_conflict,
		      });
	}
	pthread_mutex_unlock(&lanes->lock);
}
