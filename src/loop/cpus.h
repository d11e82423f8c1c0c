/* Finds how many CPUs the process may use. These functions read files, so they are for start-up. */
#pragma once

/* Returns the smaller of the affinity mask's count and the cgroup quota, and at least 1. */
unsigned cpus_available(void);

/*
 * Returns the tightest quota, rounded up, on the process's cgroup (v1 or v2) and those above it; 0
 * for none. /proc and /sys are looked for under `root`, which is "" for the running system.
 */
unsigned cpus_cgroup_quota(const char *root);

/* Returns half of `cpus`, but at least 1 and at most 8. */
unsigned cpus_default_workers(unsigned cpus);
