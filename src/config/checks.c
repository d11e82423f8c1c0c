#include "config/checks.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <strings.h>

#include "base/comma_list.h"
#include "config/config.h"
#include "config/number.h"

static char *check_each(const char *text, bool (*is_valid)(char *item), const char *expected)
{
	struct comma_list list = comma_list_fields(text);
	bool valid = true;

	for (struct span item; valid && comma_list_next(&list, &item);) {
		char *copy = xmemdup(item.data, item.len);

		valid = is_valid(copy);
		free(copy);
	}
	return valid ? NULL : xasprintf("expected %s", expected);
}

static bool is_among(const char *text, const char *const *words)
{
	while (*words && strcasecmp(*words, text) != 0)
		words++;
	return *words != NULL;
}

static bool is_port(char *text)
{
	int64_t port;

	return parse_count(text, &port) && port >= 1 && port <= 65535;
}

static bool is_ipv6(char *text)
{
	struct in6_addr address;

	text[strcspn(text, "%")] = '\0';
	return inet_pton(AF_INET6, text, &address) == 1;
}

static bool is_network_host(char *text)
{
	if (strchr(text, ':'))
		return is_ipv6(text);
	for (const char *at = text; *at; at++) {
		if (!isalnum((unsigned char)*at) && !strchr("._-", *at))
			return false;
	}
	return *text != '\0';
}

static bool is_host(char *text)
{
	return *text == '/' || (*text == '@' && text[1]) || is_network_host(text);
}

char *check_hosts(const char *text)
{
	return check_each(text, is_host,
	                  "host names, addresses or socket directories, with commas between them "
	                  "and no port or brackets");
}

char *check_one_host(const char *text)
{
	return strchr(text, ',') ? xstrdup("expected one host") : check_hosts(text);
}

char *check_ports(const char *text)
{
	return check_each(text, is_port, "a port from 1 to 65535, or one for each host");
}

static bool is_listen_address(char *text)
{
	return !*text || strcmp(text, "*") == 0 || is_network_host(text);
}

char *check_listen_addresses(const char *text)
{
	return check_each(text, is_listen_address,
	                  "*, addresses or host names, with commas between them and no port, "
	                  "quotes or comment");
}

static bool is_host_and_port(char *text)
{
	char *colon = strrchr(text, ':');

	if (!colon || !is_port(colon + 1))
		return false;
	*colon = '\0';
	if (*text != '[' || colon[-1] != ']')
		return !strchr(text, ':') && is_listen_address(text);
	colon[-1] = '\0';
	return is_ipv6(text + 1);
}

char *check_host_and_port(const char *text)
{
	char *copy = xstrdup(text);
	bool valid = is_host_and_port(copy);

	free(copy);
	return valid ? NULL : xstrdup("expected host:port, such as 127.0.0.1:9127 or [::1]:9127");
}

static bool is_network(char *text)
{
	struct in6_addr address;
	char *slash = strchr(text, '/');
	bool v6 = strchr(text, ':') != NULL;
	int64_t bits;

	if (slash) {
		*slash = '\0';
		if (!parse_count(slash + 1, &bits) || bits > (v6 ? 128 : 32))
			return false;
	}
	return inet_pton(v6 ? AF_INET6 : AF_INET, text, &address) == 1;
}

char *check_networks(const char *text)
{
	return check_each(text, is_network,
	                  "networks such as 10.0.0.0/8, with commas between them");
}

/* Refuses a trailing comment, which would silently become part of the last name. */
char *check_names(const char *text)
{
	for (const char *at = text; *at; at++) {
		if (isblank((unsigned char)at[0]) && (at[1] == ';' || at[1] == '#'))
			return xstrdup("a comment needs a line of its own");
	}
	return NULL;
}

char *check_options(const char *text)
{
	char *error = NULL;

	options_parse(span_of(text), NULL, NULL, &error);
	return error;
}

static bool is_tls_protocol(char *text)
{
	static const char *const names[] = { "tlsv1.0", "tlsv1.1", "tlsv1.2", "tlsv1.3",
		                             "all",     "secure",  "legacy",  NULL };

	return is_among(text, names);
}

char *check_tls_protocols(const char *text)
{
	return check_each(text, is_tls_protocol,
	                  "secure, all, legacy, or versions from tlsv1.0 to tlsv1.3");
}

char *check_dheparams(const char *text)
{
	static const char *const names[] = { "none", "auto", "legacy", NULL };

	return is_among(text, names) ? NULL : xstrdup("expected none, auto or legacy");
}
