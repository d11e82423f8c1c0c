/*
 * Checks of text values, for the tables of keys. Each returns what is wrong, for the caller to
 * free, or NULL.
 */
#pragma once

char *check_hosts(const char *text);
char *check_one_host(const char *text);
char *check_ports(const char *text);
char *check_host_and_port(const char *text);
char *check_listen_addresses(const char *text);
char *check_networks(const char *text);
char *check_names(const char *text);
char *check_options(const char *text);
char *check_tls_protocols(const char *text);
char *check_dheparams(const char *text);
