/*
 * Host-based access rules, in the format of pg_hba.conf. The first rule that matches a login says
 * how it proves itself. A line that the pooler cannot honour is an error, never skipped. Once read
 * the rules never change, and any thread may use them.
 */
#pragma once

#include "hba/ident.h"
#include "net/address.h"

enum hba_method {
	HBA_REJECT,
	HBA_TRUST,
	HBA_PASSWORD,
	HBA_MD5,
	HBA_SCRAM,
	HBA_CERT,
	HBA_PEER,
};

enum hba_certificate {
	HBA_CERTIFICATE_OPTIONAL,
	HBA_CERTIFICATE_SIGNED, /* clientcert=verify-ca */
	HBA_CERTIFICATE_NAMED,  /* clientcert=verify-full, and the method `cert` */
};

/* What a rule asks of a login. */
struct hba_requirement {
	enum hba_method method;
	enum hba_certificate certificate;
	bool names_whole_subject; /* clientname=DN */
	char *map;                /* the name of a user map, or NULL */
	char *place;              /* `file:line` */
};

struct hba_login {
	const char *database, *user;
	const struct address *peer;
	bool is_tls, is_physical_replication;
};

struct hba;

/* Returns NULL on failure, and sets `*error` to a `file:line: cause` for the caller to free. */
struct hba *hba_read(struct rule_source source, char **error);
/* Accepts NULL. */
void hba_free(struct hba *hba);

/*
 * Returns NULL, or a `file:line: cause` for the caller to free if a rule could never let anyone in.
 */
char *hba_check(const struct hba *hba, const struct ident *ident, bool verifies_certificates);

/*
 * Returns what the first matching rule requires, or NULL if none matches. The result lives as long
 * as `hba`.
 */
const struct hba_requirement *hba_match(const struct hba *hba, const struct hba_login *login);
