/* An auth_file, and the secrets in it. */
#include "auth/userlist.h"
#include "target.h"

static void visit(const char *user, struct secret *secret, void *list)
{
	const char *warning = secret_warning(secret);

	require(userlist_find(list, user) == secret);
	require(!warning || *warning);
}

void target_run(struct span input)
{
	char *error = NULL;
	struct userlist *old = userlist_parse("users", input, &error);

	if (!old) {
		require(span_starts_with(span_of(error), "users"));
		free(error);
		return;
	}

	/* As in a reload, after which an unchanged secret is still the same object. */
	struct userlist *list = userlist_parse("users", input, &error);
	require(list && userlist_usual_kind(list) == userlist_usual_kind(old));
	userlist_inherit(list, old);
	userlist_each(old, visit, list);
	userlist_unref(old);
	userlist_unref(list);
}

void target_seeds(void)
{
	struct buf seed = { 0 };

	add_seed(BYTES("; note\n\"al\"\"ice\" \"sesame\" rest\r\n\"bob\" \"\"\n"));
	buf_printf(&seed, "\"alice\" \"md5%032d\"\n", 1);
	add_seed_from(&seed);
	buf_printf(&seed, "\"alice\" \"SCRAM-SHA-256$4096:c2FsdA==$%043d=:%043d=\"\n", 0, 0);
	add_seed_from(&seed);
}
