#include "pool/registry_lock.h"

#include <pthread.h>

#include "base/counter.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static counter_t lock_waits;
static struct list all_pools = { &all_pools, &all_pools };

void registry_lock(void)
{
	if (pthread_mutex_trylock(&lock) == 0)
		return;
	pthread_mutex_lock(&lock);
	counter_add(&lock_waits, 1);
}

void registry_unlock(void)
{
	pthread_mutex_unlock(&lock);
}

uint64_t registry_lock_waits(void)
{
	return counter_get(&lock_waits);
}

struct list *registry_pools(void)
{
	return &all_pools;
}
