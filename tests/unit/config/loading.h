/* Loads for tests. What they return lasts until the next load, or the end of the program. */
#pragma once

#include "../unit.h"
#include "config/config.h"

#define ENVIRONMENT(...) ((char *[]){ __VA_ARGS__, NULL })

/* `text` is the file "test.ini", or NULL for no file. Fails the test if the load does. */
const struct config *load(const char *text);
const struct config *load_with(const char *text, char *const *environment);
const struct config *load_source(struct config_source source);

/* The error. Fails the test if the load succeeds. */
const char *refusal(const char *text);
const char *refusal_with(const char *text, char *const *environment);
const char *refusal_of(struct config_source source);

/* All of the notes, a line each. */
const char *notes_of(const struct config *config);

/* A file that is removed at the end of the program. */
const char *temporary_file(const char *text);
void rewrite_file(const char *path, const char *text);

void assert_contains(const char *text, const char *part);
