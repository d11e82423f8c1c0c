/* Turns signals into a reload, a pause or a shutdown. Only the main thread uses this module. */
#pragma once

struct event_base;

/* Prepares process 1, which loses any signal that has no handler yet, and inherits every orphan. */
void signals_act_as_init(void);

/* Between these two calls, signals are handled in the event loop `base`. */
void signals_start(struct event_base *base);
void signals_stop(void);
