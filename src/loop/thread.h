/* Starts threads that leave every signal to the main thread. */
#pragma once

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>

/* `name` has at most 15 bytes. Returns false, with errno, on failure. */
static inline bool thread_start(pthread_t *thread, const char *name, void *(*run)(void *),
                                void *arg)
{
	sigset_t all, before;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	int error = pthread_create(thread, NULL, run, arg);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (error) {
		errno = error;
		return false;
	}
	pthread_setname_np(*thread, name);
	return true;
}
