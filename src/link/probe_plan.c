#include "link/probe_plan.h"

void probe_plan_clear(struct probe_plan *plan)
{
	settings_release(plan->names);
	settings_release(plan->encoded_names);
	*plan = (struct probe_plan){ 0 };
}

struct probe_plan probe_plan_take(struct probe_plan *plan)
{
	struct probe_plan taken = *plan;

	*plan = (struct probe_plan){ .descriptions = taken.descriptions };
	return taken;
}

void probe_plan_setting(struct probe_plan *plan, const char *name, const char *why)
{
	settings_put(&plan->names, name, why);
}

void probe_plan_setting_if_new(struct probe_plan *plan, const char *name, const char *why)
{
	if (!settings_get(plan->names, name))
		probe_plan_setting(plan, name, why);
}

void probe_plan_encoded_setting(struct probe_plan *plan, const char *name, const char *encoding)
{
	settings_put(&plan->encoded_names, name, encoding);
}

void probe_plan_forget_settings(struct probe_plan *plan)
{
	settings_assign(&plan->names, NULL);
	settings_assign(&plan->encoded_names, NULL);
}
