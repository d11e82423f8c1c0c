#include "link/mirror.h"

void mirror_init(struct mirror *mirror)
{
	*mirror = (struct mirror){
		.id = session_new_id(),
		.born = clock_now(),
		.renewed_at = clock_now(),
	};
	cache_init(&mirror->cache);
}

void mirror_destroy(struct mirror *mirror)
{
	defaults_assign(&mirror->defaults, NULL);
	cache_clear(&mirror->cache);
	settings_release(mirror->reported);
	settings_release(mirror->settings);
	settings_release(mirror->inherited);
}

void mirror_note_login(struct mirror *mirror, struct settings *reported, uint32_t pid,
                       bool has_connect_query)
{
	const char *version = settings_get(reported, "server_version");

	settings_assign(&mirror->reported, reported);
	mirror->pid = pid;
	mirror->server_version = version ? (unsigned)strtoul(version, NULL, 10) : 0;
	mirror->is_superuser = setting_values_equal(settings_get(reported, "is_superuser"), "on");
	mirror->has_connect_query = has_connect_query;
}

void mirror_accept_as_clean(struct mirror *mirror)
{
	mirror->dirty = false;
	mirror->spent = false;
}

void mirror_note_failed_restore(struct mirror *mirror)
{
	mirror->settings_unknown = true;
	mirror->dirty = true;
	mirror->has_private_plans = true;
	mirror->last_session = 0;
}

void mirror_note_settings_reset(struct mirror *mirror)
{
	settings_assign(&mirror->settings, NULL);
	mirror->settings_unknown = false;
}

void mirror_note_plans_discarded(struct mirror *mirror)
{
	mirror->has_private_plans = false;
	mirror->has_others_plans = false;
}

void mirror_note_renewal(struct mirror *mirror)
{
	mirror->renewed_at = clock_now();
}
