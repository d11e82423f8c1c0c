#include "config/number.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char DIGITS[] = "0123456789";

/* This limit is far enough from INT64_MAX that a duration can be added to a time. */
#define LARGEST 1e17

struct word {
	const char *name;
	int64_t value;
};

static bool find_word(const struct word *words, const char *text, int64_t *value)
{
	for (; words->name; words++) {
		if (strcasecmp(words->name, text) == 0) {
			*value = words->value;
			return true;
		}
	}
	return false;
}

bool parse_count(const char *text, int64_t *count)
{
	size_t len = strspn(text, DIGITS);

	if (len == 0 || len > 18 || text[len] || (text[0] == '0' && len > 1))
		return false;
	*count = strtoll(text, NULL, 10);
	return true;
}

bool parse_mode(const char *text, int64_t *mode)
{
	if (text[0] != '0')
		return parse_count(text, mode);
	*mode = strtoll(text, NULL, 8);
	return !text[strspn(text, "01234567")];
}

bool parse_bool(const char *text, int64_t *truth)
{
	static const struct word words[] = {
		{ "on", 1 },  { "off", 0 }, { "true", 1 }, { "false", 0 },
		{ "yes", 1 }, { "no", 0 },  { NULL, 0 },
	};

	if (!parse_count(text, truth))
		return find_word(words, text, truth);
	*truth = *truth != 0;
	return true;
}

static bool parse_scaled(const char *text, const struct word *units, int64_t unit, int64_t *result)
{
	size_t whole = strspn(text, DIGITS);
	size_t fraction = text[whole] == '.' ? strspn(text + whole + 1, DIGITS) : 0;
	const char *end = text + whole + (fraction ? fraction + 1 : 0);
	const char *suffix = end + strspn(end, " \t");
	double digits = 0, divisor = 1;

	if (end == text || end - text > 30 || (*suffix && !find_word(units, suffix, &unit)))
		return false;
	for (const char *at = text; at < end; at++) {
		if (*at != '.')
			digits = digits * 10 + (*at - '0');
	}
	while (fraction--)
		divisor *= 10;

	double value = digits * (double)unit / divisor;
	/* Rounding to zero would turn a tiny limit into none. */
	if (value > LARGEST || (value > 0 && value < 1))
		return false;
	*result = (int64_t)value;
	return true;
}

bool parse_duration(const char *text, usec_t bare_unit, usec_t *duration)
{
	static const struct word units[] = {
		{ "us", 1 },
		{ "ms", MILLISECONDS(1) },
		{ "s", SECONDS(1) },
		{ "m", SECONDS(60) },
		{ "min", SECONDS(60) },
		{ "h", SECONDS(3600) },
		{ "d", SECONDS(86400) },
		{ NULL, 0 },
	};

	return parse_scaled(text, units, bare_unit, duration);
}

bool parse_size(const char *text, int64_t *size)
{
	static const struct word units[] = {
		{ "B", 1 },         { "kB", 1 << 10 }, { "KiB", 1 << 10 }, { "MB", 1 << 20 },
		{ "MiB", 1 << 20 }, { "GB", 1 << 30 }, { "GiB", 1 << 30 }, { NULL, 0 },
	};

	return parse_scaled(text, units, 1, size);
}
