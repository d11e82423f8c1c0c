/* The commands that change something, which run on the main thread. See `struct command`. */
#pragma once

#include "console/job.h"

void act_pause(struct job *job);
bool pause_is_done(struct job *job);
void act_resume(struct job *job);
void act_disable(struct job *job);
void act_enable(struct job *job);
void act_reconnect(struct job *job);
void act_wait_close(struct job *job);
bool wait_close_is_done(struct job *job);
void act_kill(struct job *job);
void act_kill_client(struct job *job);
void act_reload(struct job *job);
void act_set(struct job *job);
void act_shutdown(struct job *job);
