/* Parses one line of an HBA file. Only hba.c uses this module. */
#pragma once

#include "hba/hba.h"
#include "hba/pattern.h"
#include "net/network.h"

enum hba_transport {
	HBA_OVER_UNIX = 1,
	HBA_OVER_PLAIN = 2,
	HBA_OVER_TLS = 4,
};

struct hba_names {
	bool all, same_user, replication;
	struct pattern *patterns;
	size_t count;
};

struct hba_rule {
	unsigned transports;
	struct hba_names databases, users;
	struct network network; /* of length 0 for any address */
	struct hba_requirement requirement;
};

/* Returns NULL, or what is wrong, for the caller to free. Release the rule either way. */
char *hba_rule_parse(struct hba_rule *rule, const struct rule_line *line);
void hba_rule_release(struct hba_rule *rule);
