#include "hba/hba_rule.h"

#include "base/mem.h"

struct meaning {
	const char *word;
	int value;
};

static const struct meaning TYPES[] = {
	{ "local", HBA_OVER_UNIX },
	{ "host", HBA_OVER_PLAIN | HBA_OVER_TLS },
	{ "hostssl", HBA_OVER_TLS },
	{ "hostnossl", HBA_OVER_PLAIN },
	{ "hostnogssenc", HBA_OVER_PLAIN | HBA_OVER_TLS },
	{ NULL, -1 },
};

static const struct meaning METHODS[] = {
	{ "reject", HBA_REJECT },  { "trust", HBA_TRUST }, { "password", HBA_PASSWORD },
	{ "plain", HBA_PASSWORD }, { "md5", HBA_MD5 },     { "scram-sha-256", HBA_SCRAM },
	{ "cert", HBA_CERT },      { "peer", HBA_PEER },   { NULL, -1 },
};

static int meaning_of(const struct meaning *table, const char *word)
{
	while (table->word && strcmp(table->word, word) != 0)
		table++;
	return table->value;
}

/* After the first error, each step does nothing. */
struct parser {
	const struct rule_line *line;
	size_t next;
	char *error;
};

static const struct words *take_field(struct parser *parser, const char *what)
{
	if (!parser->error && parser->next == parser->line->count)
		parser->error = xasprintf("the line ends before the %s", what);
	return parser->error ? NULL : &parser->line->fields[parser->next++];
}

static const struct word *take_word(struct parser *parser, const char *what)
{
	const struct words *field = take_field(parser, what);

	if (field && field->count != 1)
		parser->error = xasprintf("expected one value for the %s", what);
	return field && !parser->error ? field->items : NULL;
}

static void take_type(struct parser *parser, struct hba_rule *rule)
{
	const struct word *word = take_word(parser, "connection type");

	if (!word)
		return;

	int transports = meaning_of(TYPES, word->text);
	if (transports < 0)
		parser->error =
			xasprintf("connection type \"%s\" is not supported: use local, host, "
		                  "hostssl or hostnossl",
		                  word->text);
	rule->transports = (unsigned)transports;
}

static char *add_name(struct hba_names *names, const struct word *word, bool is_database)
{
	if (is_database ? word_is_keyword(word, "samerole") || word_is_keyword(word, "samegroup")
	                : !word->is_quoted && *word->text == '+')
		return xasprintf(
			"\"%s\" is not supported: the pooler does not know who is in a role",
			word->text);
	if (word_is_keyword(word, "all")) {
		names->all = true;
	} else if (is_database && word_is_keyword(word, "sameuser")) {
		names->same_user = true;
	} else if (is_database && word_is_keyword(word, "replication")) {
		names->replication = true;
	} else {
		names->patterns =
			xreallocarray(names->patterns, names->count + 1, sizeof(struct pattern));
		return pattern_init(&names->patterns[names->count++], word->text);
	}
	return NULL;
}

static void take_names(struct parser *parser, struct hba_names *names, bool is_database)
{
	const struct words *field = take_field(parser, is_database ? "database" : "user");

	for (size_t i = 0; field && !parser->error && i < field->count; i++)
		parser->error = add_name(names, &field->items[i], is_database);
}

static void take_address(struct parser *parser, struct network *network)
{
	const struct word *host = take_word(parser, "address");

	if (!host || word_is_keyword(host, "all"))
		return;
	if (!network_parse(network, host->text)) {
		parser->error =
			xasprintf("address \"%s\" is not supported: use all, or a form such as "
		                  "10.0.0.0/8 or ::1/128",
		                  host->text);
		return;
	}

	const struct word *mask = strchr(host->text, '/') ? NULL : take_word(parser, "netmask");
	if (mask && !network_parse_masked(network, host->text, mask->text))
		parser->error = xasprintf("\"%s\" is no netmask for %s: give one, or a /length",
		                          mask->text, host->text);
}

static void take_method(struct parser *parser, struct hba_rule *rule)
{
	const struct word *word = take_word(parser, "method");
	bool is_local = rule->transports == HBA_OVER_UNIX;

	if (!word)
		return;

	int method = is_local && strcmp(word->text, "ident") == 0 ? HBA_PEER
	                                                          : meaning_of(METHODS, word->text);
	if (method < 0)
		parser->error = xasprintf("method \"%s\" is not supported: use scram-sha-256, md5, "
		                          "password, cert, peer, trust or reject",
		                          word->text);
	else if (method == HBA_PEER && !is_local)
		parser->error = xstrdup("method peer is only for local lines");
	else if (method == HBA_CERT && rule->transports != HBA_OVER_TLS)
		parser->error = xstrdup("method cert is only for hostssl lines");
	else
		rule->requirement.method = (enum hba_method)method;
	if (method == HBA_CERT)
		rule->requirement.certificate = HBA_CERTIFICATE_NAMED;
}

static char *set_option(struct hba_rule *rule, const char *option)
{
	struct hba_requirement *requirement = &rule->requirement;
	struct span text = span_of(option);

	if (span_starts_with(text, "map=")) {
		if (requirement->method != HBA_CERT && requirement->method != HBA_PEER)
			return xstrdup("map is only for the methods cert and peer");
		free(requirement->map);
		requirement->map = xstrdup(option + strlen("map="));
		return NULL;
	}
	if (span_is(text, "clientcert=verify-full"))
		requirement->certificate = HBA_CERTIFICATE_NAMED;
	else if (span_is(text, "clientcert=verify-ca") && requirement->method != HBA_CERT)
		requirement->certificate = HBA_CERTIFICATE_SIGNED;
	else if (span_is(text, "clientname=CN") || span_is(text, "clientname=DN"))
		requirement->names_whole_subject = span_is(text, "clientname=DN");
	else
		return xasprintf("option \"%s\" is not supported here", option);
	if (rule->transports != HBA_OVER_TLS)
		return xasprintf("option \"%s\" is only for hostssl lines", option);
	return NULL;
}

char *hba_rule_parse(struct hba_rule *rule, const struct rule_line *line)
{
	struct parser parser = { .line = line };

	*rule = (struct hba_rule){ .requirement.place = xstrdup(line->place) };
	take_type(&parser, rule);
	take_names(&parser, &rule->databases, true);
	take_names(&parser, &rule->users, false);
	if (rule->transports != HBA_OVER_UNIX)
		take_address(&parser, &rule->network);
	take_method(&parser, rule);
	for (size_t i = parser.next; i < line->count; i++) {
		for (size_t k = 0; !parser.error && k < line->fields[i].count; k++)
			parser.error = set_option(rule, line->fields[i].items[k].text);
	}
	return parser.error;
}

static void release_names(struct hba_names *names)
{
	for (size_t i = 0; i < names->count; i++)
		pattern_release(&names->patterns[i]);
	free(names->patterns);
}

void hba_rule_release(struct hba_rule *rule)
{
	release_names(&rule->databases);
	release_names(&rule->users);
	free(rule->requirement.map);
	free(rule->requirement.place);
}
