#include "auth/userlist.h"

#include <openssl/asn1.h>
#include <stdatomic.h>

#include "base/log.h"
#include "base/map.h"
#include "config/textfile.h"

struct entry {
	struct map_node node;
	char *user;
	struct secret *secret;
};

struct userlist {
	atomic_uint references;
	struct map entries;
	unsigned verifiers;
};

struct userlist *userlist_new(void)
{
	struct userlist *list = xcalloc(1, sizeof(*list));

	atomic_init(&list->references, 1);
	return list;
}

struct userlist *userlist_ref(struct userlist *list)
{
	if (list)
		atomic_fetch_add(&list->references, 1);
	return list;
}

static void remove_entry(struct userlist *list, struct entry *entry)
{
	list->verifiers -= secret_kind(entry->secret) == SECRET_SCRAM;
	map_remove(&list->entries, &entry->node);
	secret_unref(entry->secret);
	free(entry->user);
	free(entry);
}

void userlist_unref(struct userlist *list)
{
	if (!list || atomic_fetch_sub(&list->references, 1) > 1)
		return;
	map_each(node, &list->entries)
		remove_entry(list, CONTAINER_OF(node, struct entry, node));
	free(list);
}

static struct entry *find_entry(const struct userlist *list, const char *user)
{
	return map_get(&list->entries, span_of(user), struct entry, node);
}

struct secret *userlist_find(const struct userlist *list, const char *user)
{
	const struct entry *entry = find_entry(list, user);

	return entry ? entry->secret : NULL;
}

void userlist_add(struct userlist *list, const char *user, struct secret *secret)
{
	struct entry *replaced = find_entry(list, user);
	struct entry *entry = xmalloc(sizeof(*entry));

	*entry = (struct entry){ .user = xstrdup(user), .secret = secret_ref(secret) };
	if (replaced)
		remove_entry(list, replaced);
	map_insert(&list->entries, &entry->node, span_of(entry->user));
	list->verifiers += secret_kind(secret) == SECRET_SCRAM;
}

void userlist_inherit(struct userlist *list, const struct userlist *old)
{
	if (!old)
		return;
	map_each(node, &list->entries) {
		struct entry *entry = CONTAINER_OF(node, struct entry, node);
		struct secret *fresh = entry->secret, *known = userlist_find(old, entry->user);

		if (known && secret_equals(known, fresh)) {
			entry->secret = secret_ref(known);
			secret_unref(fresh);
		}
	}
}

enum secret_kind userlist_usual_kind(const struct userlist *list)
{
	return list->verifiers * 2 >= list->entries.count ? SECRET_SCRAM : SECRET_PLAIN;
}

void userlist_each(const struct userlist *list,
                   void (*visit)(const char *user, struct secret *secret, void *context),
                   void *context)
{
	map_each(node, &list->entries) {
		const struct entry *entry = CONTAINER_OF(node, struct entry, node);

		visit(entry->user, entry->secret, context);
	}
}

/*
 * Unquotes in place the field whose opening quote is at `*cursor`. Returns NULL if it is never
 * closed.
 */
static char *take_quoted(char **cursor)
{
	char *field = *cursor, *to = field;

	for (char *from = field + 1; *from; from++) {
		if (*from == '"' && *++from != '"') {
			*to = '\0';
			*cursor = from;
			return field;
		}
		*to++ = *from;
	}
	return NULL;
}

static void warn(const struct textfile *file, const char *doubt)
{
	log_warning("%s:%u: %s", file->name, file->line, doubt);
}

static bool is_utf8(const char *text)
{
	unsigned long code_point;

	for (int left = (int)strlen(text), len; left > 0; left -= len, text += len) {
		len = UTF8_getc((const unsigned char *)text, left, &code_point);
		if (len <= 0)
			return false;
	}
	return true;
}

static void add_line(struct userlist *list, const struct textfile *file, const char *user,
                     const char *text)
{
	struct secret *secret = secret_parse(span_of(text));
	const char *doubt = secret_warning(secret);

	if (doubt)
		warn(file, doubt);
	if (!is_utf8(user) || !is_utf8(text))
		warn(file,
		     "the line is not UTF-8, so it matches only clients that send the same bytes; save the file as UTF-8");
	if (userlist_find(list, user))
		warn(file, "this line replaces an earlier one for the same user");
	userlist_add(list, user, secret);
	secret_unref(secret);
}

/*
 * Returns what is wrong, or NULL. The message never quotes the line, any part of which may be a
 * password.
 */
static const char *read_line(struct userlist *list, const struct textfile *file, char *line)
{
	if (*line != '"')
		return "expected \"user\" \"password\", each in straight double quotes";

	const char *user = take_quoted(&line);
	if (!user)
		return "the user name has no closing double quote";
	line += strspn(line, " \t");
	if (*line != '"')
		return "expected a space and a password in double quotes after the user name";

	const char *text = take_quoted(&line);
	if (!text)
		return "the password has no closing double quote";
	if (*line && !strchr(" \t", *line))
		warn(file,
		     "text right after the password is ignored; write a quote inside it as \"\"");
	add_line(list, file, user, text);
	return NULL;
}

static struct userlist *read_and_close(struct textfile *file, char **error)
{
	struct userlist *list = userlist_new();
	const char *problem = NULL;

	for (char *line; !problem && (line = textfile_next(file));) {
		if (*line && *line != ';' && *line != '#')
			problem = read_line(list, file, line);
	}
	if (problem) {
		*error = textfile_error(file, "%s", problem);
		userlist_unref(list);
		list = NULL;
	} else if (list->entries.count == 0) {
		log_warning("%s: the file lists no users", file->name);
	}
	textfile_close(file);
	return list;
}

struct userlist *userlist_load(const char *path, char **error)
{
	struct textfile file;

	return textfile_open(&file, path, error) ? read_and_close(&file, error) : NULL;
}

struct userlist *userlist_parse(const char *file_name, struct span bytes, char **error)
{
	struct textfile file;

	return textfile_from(&file, file_name, bytes, error) ? read_and_close(&file, error) : NULL;
}
