#include "session/settings.h"

#include "base/hash.h"
#include "base/mem.h"

struct settings *settings_retain(struct settings *set)
{
	if (set)
		atomic_fetch_add_explicit(&set->refs, 1, memory_order_relaxed);
	return set;
}

void settings_release(struct settings *set)
{
	if (set && atomic_fetch_sub_explicit(&set->refs, 1, memory_order_acq_rel) == 1)
		free(set);
}

void settings_assign(struct settings **holder, struct settings *set)
{
	struct settings *old = *holder;

	if (old == set)
		return;
	*holder = settings_retain(set);
	settings_release(old);
}

bool settings_next(const struct settings *set, struct setting *setting)
{
	if (!set)
		return false;

	const char *at = setting->value ? strchr(setting->value, '\0') + 1 : set->pairs;
	if (at == set->pairs + set->len)
		return false;
	*setting = (struct setting){ at, strchr(at, '\0') + 1 };
	return true;
}

const char *settings_get(const struct settings *set, const char *name)
{
	for (struct setting setting = { 0 }; settings_next(set, &setting);) {
		if (strcmp(setting.name, name) == 0)
			return setting.value;
	}
	return NULL;
}

static void add_pair(struct settings *set, const char *name, const char *value)
{
	char *start = set->pairs + set->len;
	char *end = stpcpy(stpcpy(start, name) + 1, value) + 1;
	struct span pair = { start, (size_t)(end - start) };

	set->len += (uint32_t)pair.len;
	set->count++;
	if (strcmp(name, "application_name") != 0 && strcmp(value, SETTING_WAS_RESET) != 0)
		set->context = hash_mix(set->context, hash_span(pair));
}

struct settings *settings_from_pairs(struct span pairs)
{
	if (pairs.len == 0)
		return NULL;

	struct settings *set = xcalloc(1, sizeof(*set) + pairs.len);
	atomic_init(&set->refs, 1);
	while (set->len < pairs.len) {
		const char *name = pairs.data + set->len;

		add_pair(set, name, strchr(name, '\0') + 1);
	}
	return set;
}

void settings_put(struct settings **holder, const char *name, const char *value)
{
	struct settings *old = *holder;

	if (setting_values_equal(settings_get(old, name), value))
		return;

	size_t added = value ? strlen(name) + strlen(value) + 2 : 0;
	struct settings *set = xcalloc(1, sizeof(*set) + settings_bytes(old).len + added);

	atomic_init(&set->refs, 1);
	for (struct setting setting = { 0 }; settings_next(old, &setting);) {
		int order = strcmp(setting.name, name);

		if (order >= 0 && value) {
			add_pair(set, name, value);
			value = NULL;
		}
		if (order != 0)
			add_pair(set, setting.name, setting.value);
	}
	if (value)
		add_pair(set, name, value);
	*holder = set;
	settings_release(old);
}

void settings_put_all(struct settings **holder, const struct settings *from)
{
	for (struct setting setting = { 0 }; settings_next(from, &setting);)
		settings_put(holder, setting.name, setting.value);
}

bool setting_never_follows(const char *name)
{
	static const char *const names[] = {
		"in_hot_standby",         "integer_datetimes",
		"is_superuser",           "seed",
		"server_encoding",        "server_version",
		"transaction_deferrable", "transaction_isolation",
		"transaction_read_only",
	};

	for (size_t i = 0; i < COUNT_OF(names); i++) {
		if (strcmp(name, names[i]) == 0)
			return true;
	}
	return false;
}

char *setting_fold_name(struct span name)
{
	char *folded = xmemdup(name.data, name.len);

	for (char *at = folded; *at; at++) {
		if (*at >= 'A' && *at <= 'Z')
			*at += 'a' - 'A';
	}
	return folded;
}
