/*
 * The users of an auth_file: lines of `"user" "secret"`, where `""` stands for a quote and the rest
 * of the line is ignored. Lines that start with `;` or `#` are comments. A user's last line wins.
 *
 * A list is reference-counted. One thread fills it; once shared it never changes, and any thread
 * may read it.
 */
#pragma once

#include "auth/secret.h"

struct userlist;

struct userlist *userlist_new(void);
/* Both functions accept NULL. */
struct userlist *userlist_ref(struct userlist *list);
void userlist_unref(struct userlist *list);

/*
 * These two return a new list, or NULL and in `*error` a "file:line: cause" that the caller frees.
 * Doubtful entries are logged as warnings.
 */
struct userlist *userlist_load(const char *path, char **error);
struct userlist *userlist_parse(const char *file_name, struct span bytes, char **error);

/* Adds or replaces a user, before the list is shared. The list takes its own reference. */
void userlist_add(struct userlist *list, const char *user, struct secret *secret);
/*
 * Takes over the unchanged secrets of `old` with their keys, before the list is shared. `old` may
 * be NULL.
 */
void userlist_inherit(struct userlist *list, const struct userlist *old);

/*
 * Returns NULL for an unknown user. The secret lives as long as the list, unless the caller takes a
 * reference.
 */
struct secret *userlist_find(const struct userlist *list, const char *user);

/*
 * Returns the kind of secret that most users have, for an unknown user to imitate. An md5 hash
 * counts as plain, since a client cannot tell them apart.
 */
enum secret_kind userlist_usual_kind(const struct userlist *list);

/* Visits each user, in no particular order. */
void userlist_each(const struct userlist *list,
                   void (*visit)(const char *user, struct secret *secret, void *context),
                   void *context);
