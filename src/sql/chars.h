/* The classes of bytes in SQL text, and the width of a character in the client's encoding. */
#pragma once

#include "sql/facts.h"

enum char_class {
	CHAR_SPACE = 1 << 0,
	CHAR_LETTER = 1 << 1, /* may start an identifier */
	CHAR_DIGIT = 1 << 2,
	CHAR_DOLLAR = 1 << 3,
	CHAR_OPERATOR = 1 << 4,
	CHAR_NOT_STANDARD = 1 << 5, /* an operator with such a byte may end in + or - */
	CHAR_WORD = CHAR_LETTER | CHAR_DIGIT | CHAR_DOLLAR,
};

extern const uint8_t char_classes[256];

static inline bool char_is(unsigned char byte, enum char_class classes)
{
	return char_classes[byte] & classes;
}

/* The byte at an offset, or 0 past the end. */
static inline unsigned char char_at(struct span text, size_t at)
{
	return at < text.len ? text.data[at] : 0;
}

static inline unsigned char char_lower(unsigned char byte)
{
	return byte >= 'A' && byte <= 'Z' ? byte | 0x20 : byte;
}

/* The value of a hexadecimal digit, or 16 for any other byte. */
static inline unsigned char_digit_value(unsigned char byte)
{
	if (char_is(byte, CHAR_DIGIT))
		return byte - '0';
	byte = char_lower(byte);
	return byte >= 'a' && byte <= 'f' ? byte - 'a' + 10 : 16;
}

/*
 * Steps over the character at `at`, or as much of it as could be taken for ASCII. A four-byte
 * GB18030 character passes as two pairs. No trailing byte is below '0', so a search for a quote,
 * a dollar sign or the end of a comment can go byte by byte.
 */
static inline size_t char_skip(struct span text, size_t at, enum sql_encoding encoding)
{
	unsigned char byte = text.data[at];
	if (byte < 0x80 || encoding == SQL_ENCODING_SAFE)
		return at + 1;
	if (encoding == SQL_ENCODING_SJIS && byte >= 0xa1 && byte <= 0xdf)
		return at + 1;
	size_t width = encoding == SQL_ENCODING_JOHAB && byte == 0x8f ? 3 : 2;
	return at + width < text.len ? at + width : text.len;
}
