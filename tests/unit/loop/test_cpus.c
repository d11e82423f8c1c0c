#include <sched.h>

#include "../support.h"
#include "loop/cpus.h"

static void the_tightest_v2_quota_on_the_path_counts(void **state)
{
	char *root = make_folder();

	(void)state;
	assert_int_equal(cpus_cgroup_quota(root), 0);
	write_file(root, "proc/self/cgroup", "0::/pods/one\n");
	write_file(root, "sys/fs/cgroup/pods/one/cpu.max", "max 100000\n");
	assert_int_equal(cpus_cgroup_quota(root), 0);
	write_file(root, "sys/fs/cgroup/cpu.max", "800000 100000\n");
	write_file(root, "sys/fs/cgroup/pods/cpu.max", "250000 100000\n");
	assert_int_equal(cpus_cgroup_quota(root), 3);
	write_file(root, "sys/fs/cgroup/pods/one/cpu.max", "1000 100000\n");
	assert_int_equal(cpus_cgroup_quota(root), 1);
	remove_folder(root);
}

static void a_v1_container_finds_its_quota_at_the_top(void **state)
{
	char *root = make_folder();

	(void)state;
	write_file(root, "proc/self/cgroup", "junk\n5:cpuset:/x\n4:cpu,cpuacct:/docker/abc\n");
	write_file(root, "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "50000\n");
	write_file(root, "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "-1\n");
	assert_int_equal(cpus_cgroup_quota(root), 0);
	write_file(root, "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "200000\n");
	assert_int_equal(cpus_cgroup_quota(root), 4);
	remove_folder(root);
}

static void affinity_counts(void **state)
{
	cpu_set_t one;

	(void)state;
	CPU_ZERO(&one);
	CPU_SET(sched_getcpu(), &one);
	assert_int_equal(sched_setaffinity(0, sizeof(one), &one), 0);
	assert_int_equal(cpus_available(), 1);
}

static void workers_default_to_half_within_bounds(void **state)
{
	(void)state;
	assert_int_equal(cpus_default_workers(1), 1);
	assert_int_equal(cpus_default_workers(7), 3);
	assert_int_equal(cpus_default_workers(64), 8);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_tightest_v2_quota_on_the_path_counts),
		cmocka_unit_test(a_v1_container_finds_its_quota_at_the_top),
		cmocka_unit_test(affinity_counts),
		cmocka_unit_test(workers_default_to_half_within_bounds),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
