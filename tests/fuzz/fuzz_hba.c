/* The same bytes as access rules and as user maps. */
#include "hba/hba.h"
#include "target.h"

static void match(const struct hba *hba, const char *host, bool is_tls)
{
	struct address peer;

	require(address_from_ip(&peer, host, 1) || address_from_socket_dir(&peer, host, 1));

	const struct hba_requirement *demand =
		hba_match(hba, &(struct hba_login){ "shop", "alice", &peer, is_tls, false });
	require(!demand || span_starts_with(span_of(demand->place), "rules:"));
}

static void check_error(const void *result, char *error)
{
	require(result ? !error : error && span_starts_with(span_of(error), "rules"));
	free(error);
}

void target_run(struct span input)
{
	struct rule_source source = { "rules", input.len ? input : span_of("") };
	char *hba_error = NULL, *ident_error = NULL;
	struct hba *hba = hba_read(source, &hba_error);
	struct ident *ident = ident_read(source, &ident_error);

	check_error(hba, hba_error);
	check_error(ident, ident_error);
	if (hba) {
		free(hba_check(hba, ident, true));
		match(hba, "192.0.2.1", true);
		match(hba, "2001:db8::1", false);
		match(hba, "/run", false);
	}
	if (ident_allows(ident, "staff", "alice@example.com", "alice"))
		require(ident_has_map(ident, "staff"));
	hba_free(hba);
	ident_free(ident);
}

void target_seeds(void)
{
	add_seed(BYTES("local sameuser,\"a b\" all peer map=staff # note\n"));
	add_seed(BYTES("hostssl shop alice 192.0.2.0/24 \\\n cert clientname=DN\n"));
	add_seed(BYTES(
		"host all /^al 192.0.2.0 255.255.255.0 md5\nhostnossl all all ::/0 reject\n"));
	add_seed(BYTES("hostssl replication all all scram-sha-256 clientcert=verify-ca\n"));
	add_seed(BYTES("staff /^(.*)@example\\.com$ \\1\nstaff root all\n"));
}
