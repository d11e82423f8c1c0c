/*
 * Makes pg_cancel_backend() and pg_terminate_backend() work on the process ids that clients were
 * given at login.
 *
 * The server knows no such process. So the link first has the server decide, by the rule of those
 * functions, whether the caller may signal the target's user. The statement then runs as it is. The
 * server's warning that there is no such process shows that the call was really made; the link
 * hides it, turns the result to true, and has its caller signal the client. No signal is ever aimed
 * at a backend by number, so none can reach that backend's next client.
 */
#pragma once

#include "state/inspect.h"

/*
 * Finds the targets and permissions for a statement or Query with SQL_SIGNALS. Returns false if the
 * message must be offered again.
 */
bool signals_ready(struct link *link, struct span sql, struct sql_dialect dialect,
                   struct span arguments);
/* Records that the message for which signals_ready() returned true is being sent. */
void signals_sent(struct link *link);
/* Takes the server's ruling on signal `number`. Returns false if the row is malformed. */
bool signals_take_permission(struct link *link, uint64_t number, const struct message *row);
/*
 * Looks in a NoticeResponse for the warning that shows a call was made. Returns true if the notice
 * must be hidden from the client.
 */
bool signals_take_notice(struct link *link, const struct message *notice);
/*
 * Turns the call's result to true, in a DataRow that has just been appended to `link->to_client`.
 */
void signals_correct_row(struct link *link, const struct message *row);

enum signal_action {
	ACTION_NONE,
	ACTION_FIND_TARGET, /* and call signals_name_target() */
	ACTION_SEND_SIGNAL
};

/* Returns what the relay must now do for a signal. Each action is returned once. */
enum signal_action signals_take_action(struct signal *signal);
/* Records who the signal's target is. `user` is NULL if no client on this server has the id. */
void signals_name_target(struct signal *signal, const char *user, bool is_superuser,
                         uint64_t request_id);
