/* Every question goes to a mock server on loopback, which runs on the second worker. */
#include <event2/dns.h>
#include <event2/dns_struct.h>
#include <stdio.h>

#include "../support.h"
#include "base/mem.h"
#include "net/dns.h"

static struct {
	struct evdns_server_port *port;
	int fd;
	/* The last byte of the IPv4 answer, or 0 for no such name. */
	atomic_int last_byte;
	atomic_int questions, to_ignore;
	atomic_bool with_v6;
} server;

static char *folder;

struct lookup {
	const char *name;
	struct dns_request *request;
	char result[256];
	atomic_bool done;
	unsigned worker;
};

static void serve(struct evdns_server_request *request, void *arg)
{
	const struct evdns_server_question *question = request->questions[0];
	uint8_t v4[4] = { 127, 0, 0, (uint8_t)server.last_byte };

	(void)arg;
	server.questions += question->type == EVDNS_TYPE_A;
	if (server.to_ignore > 0) {
		server.to_ignore--;
		evdns_server_request_drop(request);
		return;
	}
	if (v4[3] && question->type == EVDNS_TYPE_A)
		evdns_server_request_add_a_reply(request, question->name, 1, v4, 60);
	else if (v4[3] && server.with_v6)
		evdns_server_request_add_aaaa_reply(request, question->name, 1, &in6addr_loopback,
		                                    60);
	evdns_server_request_respond(request, v4[3] ? DNS_ERR_NONE : DNS_ERR_NOTEXIST);
}

static void open_server(void *arg)
{
	(void)arg;
	server.port = evdns_add_server_port_with_base(worker_base(), server.fd, 0, serve, NULL);
}

static void close_server(void *arg)
{
	(void)arg;
	evdns_close_server_port(server.port);
}

static void configure(usec_t ttl, usec_t timeout)
{
	char *conf = xasprintf("%s/resolv.conf", folder), *hosts = xasprintf("%s/hosts", folder);

	dns_configure(&(struct dns_options){ conf, hosts, ttl, ttl, timeout });
	free(conf);
	free(hosts);
}

static int set_up(void **state)
{
	struct address address;

	memset(&server, 0, sizeof(server));
	server.last_byte = 7;
	server.fd = bind_loopback(SOCK_DGRAM | SOCK_NONBLOCK, &address);
	folder = make_folder();

	char *conf = xasprintf("search test\nnameserver 127.0.0.1:%u\n", address_port(&address));
	write_file(folder, "resolv.conf", conf);
	write_file(folder, "hosts", "127.0.0.9 listed.test\n");
	free(conf);
	configure(SECONDS(600), SECONDS(60));
	assert_int_equal(start_two_workers(state), 0);
	on_worker(1, open_server, NULL);
	return 0;
}

static int tear_down(void **state)
{
	on_worker(1, close_server, NULL);
	stop_workers(state);
	dns_free();
	remove_folder(folder);
	return 0;
}

static void record(void *arg, const struct dns_answer *answer)
{
	struct lookup *lookup = arg;
	FILE *result = fmemopen(lookup->result, sizeof(lookup->result), "w");

	fputs(answer->error ? answer->error : "", result);
	for (size_t index = 0; index < answer->count; index++) {
		struct address_text text = address_text(&answer->addresses[index]);

		fprintf(result, "%s%s", index ? " " : "", text.text);
	}
	fclose(result);
	lookup->worker = worker_index(worker_current());
	lookup->done = true;
}

static void ask(void *arg)
{
	struct lookup *lookup = arg;

	lookup->request = dns_resolve(lookup->name, 5432, record, lookup);
}

static bool resolves_to(const char *name, const char *expected)
{
	struct lookup lookup = { .name = name };

	on_worker(1, ask, &lookup);
	wait_until(lookup.done);
	assert_int_equal(lookup.worker, 1);
	return strcmp(lookup.result, expected) == 0;
}

static void numbers_and_the_hosts_file_need_no_query(void **state)
{
	(void)state;
	assert_true(resolves_to("::1", "[::1]:5432"));
	assert_true(resolves_to("listed.test", "127.0.0.9:5432"));
	assert_int_equal(server.questions, 0);
}

static void ask_thrice_and_cancel_one(void *arg)
{
	struct lookup *lookups = arg;

	for (int index = 0; index < 3; index++)
		ask(&lookups[index]);
	dns_cancel(lookups[1].request);
}

static void count_fresh_addresses(void *total, const struct dns_host *host)
{
	if (strcmp(host->name, "db.test") == 0 && host->ttl > 0)
		*(size_t *)total += host->count;
}

static void one_query_serves_everyone_and_is_cached(void **state)
{
	struct lookup lookups[3] = { { .name = "db.test" },
		                     { .name = "db.test" },
		                     { .name = "db.test" } };
	size_t listed = 0;

	(void)state;
	server.with_v6 = true;
	on_worker(0, ask_thrice_and_cancel_one, lookups);
	wait_until(lookups[0].done && lookups[2].done);
	assert_false(lookups[1].done);
	assert_string_equal(lookups[0].result, "127.0.0.7:5432 [::1]:5432");
	assert_true(resolves_to("db.test", lookups[2].result));
	assert_int_equal(server.questions, 1);
	dns_each_host(count_fresh_addresses, &listed);
	assert_int_equal(listed, 2);
}

static void a_missing_name_is_remembered(void **state)
{
	(void)state;
	server.last_byte = 0;
	assert_true(resolves_to("db.test", "no such host"));

	int asked = server.questions;
	assert_true(resolves_to("db.test", "no such host"));
	assert_int_equal(server.questions, asked);
}

static void check_first_address(void *current)
{
	struct address address;

	address_from_ip(&address, "127.0.0.7", 1);
	*(bool *)current = dns_is_current("db.test", &address);
}

static bool first_address_is_current(void)
{
	bool current;

	on_worker(0, check_first_address, &current);
	return current;
}

static void a_move_and_a_removal_are_noticed(void **state)
{
	(void)state;
	configure(MILLISECONDS(10), SECONDS(60));
	assert_true(resolves_to("db.test", "127.0.0.7:5432"));
	assert_true(first_address_is_current());
	server.last_byte = 8;
	wait_until(!first_address_is_current());
	assert_true(resolves_to("db.test", "127.0.0.8:5432"));
	server.last_byte = 0;
	wait_until(resolves_to("db.test", "no such host"));
}

static void a_lost_question_is_sent_again(void **state)
{
	(void)state;
	configure(SECONDS(600), SECONDS(2));
	server.to_ignore = 2;
	assert_true(resolves_to("db.test", "127.0.0.7:5432"));
	assert_true(server.questions >= 2);
}

static void silence_has_a_deadline_and_keeps_good_addresses(void **state)
{
	(void)state;
	configure(MILLISECONDS(10), SECONDS(60));
	assert_true(resolves_to("db.test", "127.0.0.7:5432"));
	configure(MILLISECONDS(10), MILLISECONDS(200));
	server.to_ignore = INT32_MAX;
	for (int round = 0; round < 3; round++) {
		assert_true(resolves_to("new.test", "no answer from the DNS server"));
		assert_true(resolves_to("db.test", "127.0.0.7:5432"));
		usleep(20000);
	}
	server.to_ignore = 0;
	wait_until(resolves_to("new.test", "127.0.0.7:5432"));
}

static void stopping_ends_a_query_in_flight(void **state)
{
	struct lookup lookup = { .name = "db.test" };

	server.to_ignore = INT32_MAX;
	on_worker(1, ask, &lookup);
	wait_until(server.questions == 1);
	tear_down(state);
	assert_true(lookup.done);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(numbers_and_the_hosts_file_need_no_query),
		TEST(one_query_serves_everyone_and_is_cached),
		TEST(a_missing_name_is_remembered),
		TEST(a_move_and_a_removal_are_noticed),
		TEST(a_lost_question_is_sent_again),
		TEST(silence_has_a_deadline_and_keeps_good_addresses),
		cmocka_unit_test_setup(stopping_ends_a_query_in_flight, set_up),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
