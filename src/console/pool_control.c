#include "console/pool_control.h"

#include "pool/subpool.h"
#include "relay/checkout.h"
#include "runtime/runtime.h"

static void refresh_subpool(struct pool *pool, void *context)
{
	struct subpool *subpool = pool_subpool(pool);
	bool was_paused = subpool->is_paused;

	(void)context;
	subpool_configure(subpool, runtime_current()->config);
	if (subpool->is_paused && !was_paused)
		checkout_reconsider(subpool);
	subpool_serve(subpool);
}

static void refresh_subpools(void *context)
{
	registry_each_pool(refresh_subpool, context);
}

void pools_set_paused(const char *database, bool is_paused)
{
	registry_hold(database, HOLD_PAUSED, is_paused);
	workers_call_each(refresh_subpools, NULL);
}

void pools_reconnect(const char *database)
{
	registry_outdate_backends(database);
	workers_call_each(refresh_subpools, NULL);
}
