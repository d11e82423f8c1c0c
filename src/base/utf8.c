#include "base/utf8.h"

#define REPLACEMENT_CHARACTER "\xEF\xBF\xBD"

size_t utf8_decode(const char *text, uint32_t *code)
{
	static const uint32_t smallest[] = { 0, 0, 0x80, 0x800, 0x10000 };
	const unsigned char *at = (const unsigned char *)text;
	size_t len = *at >= 0xf0 ? 4 : *at >= 0xe0 ? 3 : 2;

	*code = *at;
	if (*at < 0x80)
		return 1;
	if (*at < 0xc0 || *at > 0xf4)
		return 0;
	*code &= 0x7fu >> len;
	for (size_t next = 1; next < len; next++) {
		if ((at[next] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (at[next] & 0x3f);
	}
	if (*code < smallest[len] || *code > 0x10ffff || (*code >= 0xd800 && *code <= 0xdfff))
		return 0;
	return len;
}

void append_as_utf8(struct buf *out, const char *text)
{
	while (*text) {
		uint32_t code;
		size_t len = utf8_decode(text, &code);

		if (len == 0 || code == 0xFFFD) {
			buf_printf(out, REPLACEMENT_CHARACTER "%02X", (unsigned char)*text++);
		} else {
			buf_append(out, text, len);
			text += len;
		}
	}
}
