/* Tests run on the main thread, which alone may assert. They act on a worker through on_worker().
 */
#pragma once

#include <stdatomic.h>
#include <unistd.h>

#include "base/span.h"
#include "loop/worker.h"
#include "net/address.h"
#include "unit.h"

#define PATIENCE SECONDS(20)

#define wait_until(condition)                                                                      \
	for (usec_t give_up = clock_now() + PATIENCE; !(condition); usleep(500))                   \
	assert_true(clock_now() < give_up)

/* Fixtures. The workers have rings if WITH_RINGS is defined and the system allows it. */
int start_two_workers(void **state);
int stop_workers(void **state);

/* Runs `fn` on a worker and waits for the end of that turn. */
void on_worker(unsigned index, void (*fn)(void *), void *arg);

/* A blocking socket that gives up after PATIENCE, or -1. */
int dial(const struct address *address);
/* A socket of `type` on a free loopback port. */
int bind_loopback(int type, struct address *address);
/* The first end is non-blocking, for a conn; the second is as from dial(). */
void socket_pair(int family, int ends[2]);
/* Closes a TCP socket with a reset. */
void reset(int fd);

/* recv(), carried on after an interruption. */
ssize_t receive(int fd, void *bytes, size_t len, int flags);
void send_text(int fd, const char *text);
void expect_text(int fd, const char *text);
void expect_eof(int fd);

/* A new folder, and its removal with all that is in it (which frees the name). */
char *make_folder(void);
void remove_folder(char *folder);
/* Makes the folders on the way too. */
void write_file(const char *folder, const char *name, const char *text);
