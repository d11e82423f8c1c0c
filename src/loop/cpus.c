#include "loop/cpus.h"

#include <limits.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/mem.h"

enum {
	MOST_DEFAULT_WORKERS = 8
};

/* Returns the file's word at `position` as a number, or 0 for a word such as "max". */
static long long read_number(const char *dir, const char *name, unsigned position)
{
	char *path = xasprintf("%s/%s", dir, name);
	FILE *file = fopen(path, "re");
	char *line = NULL;
	size_t size = 0;
	long long number = 0;

	if (file && getline(&line, &size, file) > 0) {
		char *rest = line;

		for (unsigned index = 0; index <= position; index++)
			number = strtoll(rest, &rest, 10);
	}
	if (file)
		fclose(file);
	free(line);
	free(path);
	return number;
}

static unsigned quota_in(const char *dir, bool v2)
{
	long long quota = read_number(dir, v2 ? "cpu.max" : "cpu.cfs_quota_us", 0);
	long long period = read_number(dir, v2 ? "cpu.max" : "cpu.cfs_period_us", v2 ? 1 : 0);

	if (quota <= 0 || period <= 0)
		return 0;

	long long cpus = (quota - 1) / period + 1;
	return cpus < UINT_MAX ? (unsigned)cpus : UINT_MAX;
}

/* Returns the lower of two limits, where 0 means no limit. */
static unsigned tighter_limit(unsigned a, unsigned b)
{
	return a && (!b || a < b) ? a : b;
}

/* A container sees only its own cgroup, at the mount's top, so missing folders are passed over. */
static unsigned quota_along(const char *root, const char *controllers, char *path)
{
	unsigned quota = 0;

	for (;;) {
		char *dir = xasprintf("%s/sys/fs/cgroup/%s%s", root, controllers, path);
		char *last = strrchr(path, '/');

		quota = tighter_limit(quota, quota_in(dir, controllers[0] == '\0'));
		free(dir);
		if (!last)
			return quota;
		*last = '\0';
	}
}

static bool controls_cpu(const char *controllers)
{
	char *list = xasprintf(",%s,", controllers);
	bool found = strstr(list, ",cpu,") != NULL;

	free(list);
	return found;
}

unsigned cpus_cgroup_quota(const char *root)
{
	char *path = xasprintf("%s/proc/self/cgroup", root);
	FILE *file = fopen(path, "re");
	char *line = NULL;
	size_t size = 0;
	unsigned quota = 0;

	free(path);
	if (!file)
		return 0;
	/* Each line is ID:CONTROLLERS:PATH, with no controllers for v2. */
	while (getline(&line, &size, file) > 0) {
		char *rest = line;

		strsep(&rest, ":");
		const char *controllers = strsep(&rest, ":");
		if (rest && (controllers[0] == '\0' || controls_cpu(controllers)))
			quota = tighter_limit(quota,
			                      quota_along(root, controllers, strsep(&rest, "\n")));
	}
	free(line);
	fclose(file);
	return quota;
}

unsigned cpus_available(void)
{
	cpu_set_t set;
	long cpus = sched_getaffinity(0, sizeof(set), &set) == 0 ? CPU_COUNT(&set)
	                                                         : sysconf(_SC_NPROCESSORS_ONLN);

	return tighter_limit(cpus > 0 ? (unsigned)cpus : 1, cpus_cgroup_quota(""));
}

unsigned cpus_default_workers(unsigned cpus)
{
	return cpus < 2 ? 1 : tighter_limit(cpus / 2, MOST_DEFAULT_WORKERS);
}
