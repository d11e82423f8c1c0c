/* How many CPUs the process may use. These read files, so they are for start-up. */
#pragma once

/* The smaller of the affinity mask and the cgroup quota; at least 1. */
unsigned cpus_available(void);

/*
 * The tightest quota, rounded up, on the process's cgroup (v1 or v2) and those above it; 0 for
 * none. /proc and /sys are looked for under `root`, which is "" for the running system.
 */
unsigned cpus_cgroup_quota(const char *root);

/* Half of `cpus`, at least 1 and at most 8. */
unsigned cpus_default_workers(unsigned cpus);
