#include "sql/chars.h"

#include <strings.h>

enum {
	UNUSUAL = CHAR_OPERATOR | CHAR_NOT_STANDARD
};

/* clang-format off */
const uint8_t char_classes[256] = {
	[' '] = CHAR_SPACE, ['\t' ... '\r'] = CHAR_SPACE,
	['a' ... 'z'] = CHAR_LETTER, ['A' ... 'Z'] = CHAR_LETTER, ['_'] = CHAR_LETTER,
	[0x80 ... 0xff] = CHAR_LETTER,
	['0' ... '9'] = CHAR_DIGIT,
	['$'] = CHAR_DOLLAR,
	['+'] = CHAR_OPERATOR, ['-'] = CHAR_OPERATOR, ['*'] = CHAR_OPERATOR, ['/'] = CHAR_OPERATOR,
	['<'] = CHAR_OPERATOR, ['>'] = CHAR_OPERATOR, ['='] = CHAR_OPERATOR,
	['~'] = UNUSUAL, ['!'] = UNUSUAL, ['@'] = UNUSUAL, ['#'] = UNUSUAL, ['^'] = UNUSUAL,
	['&'] = UNUSUAL, ['|'] = UNUSUAL, ['`'] = UNUSUAL, ['?'] = UNUSUAL, ['%'] = UNUSUAL,
};
/* clang-format on */

enum sql_encoding sql_encoding_named(const char *name)
{
	static const struct {
		const char *name;
		enum sql_encoding encoding;
	} unsafe[] = {
		{ "SJIS", SQL_ENCODING_SJIS },        { "SHIFT_JIS_2004", SQL_ENCODING_SJIS },
		{ "BIG5", SQL_ENCODING_DOUBLE_BYTE }, { "GBK", SQL_ENCODING_DOUBLE_BYTE },
		{ "UHC", SQL_ENCODING_DOUBLE_BYTE },  { "GB18030", SQL_ENCODING_GB18030 },
		{ "JOHAB", SQL_ENCODING_JOHAB },
	};
	for (size_t i = 0; i < sizeof(unsafe) / sizeof(unsafe[0]); i++)
		if (strcasecmp(name, unsafe[i].name) == 0)
			return unsafe[i].encoding;
	return SQL_ENCODING_SAFE;
}
