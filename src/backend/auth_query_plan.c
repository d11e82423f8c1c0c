#include "backend/auth_query_plan.h"

static const char *either(const char *own, const char *global)
{
	return *own ? own : global;
}

bool auth_query_plan(const struct config *config, const char *database,
                     struct auth_query_plan *plan)
{
	const struct config_database *entry = config_find_database(config, database);
	const char *elsewhere = either(entry ? entry->auth_dbname : "", config->auth_dbname);

	*plan = (struct auth_query_plan){
		.database = either(elsewhere, database),
		.user = either(entry ? entry->auth_user : "", config->auth_user),
		.query = either(entry ? entry->auth_query : "", config->auth_query),
	};
	return *plan->user && (entry || *elsewhere);
}
