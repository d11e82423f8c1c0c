/* A statement without its data, fit for a log or a console. */
#include "sql/chars.h"
#include "sql/lexer.h"

/* The longest start of `text` that fits in `room` and ends between characters. */
static struct span clip(struct span text, size_t room, enum sql_encoding encoding)
{
	if (text.len <= room)
		return text;
	size_t len = 0;
	while (char_skip(text, len, encoding) <= room)
		len = char_skip(text, len, encoding);
	while (encoding == SQL_ENCODING_SAFE && len > 0 && (text.data[len] & 0xc0) == 0x80)
		len--;
	return span_head(text, len);
}

void sql_write_shape(struct buf *out, struct span statement, struct sql_dialect dialect,
                     size_t max_len)
{
	struct lexer lexer;
	lexer_start(&lexer, statement, dialect, 0);
	const struct token *token = &lexer.token;
	size_t room = max_len;
	for (size_t last_end = token->start; token->id != TOKEN_END; lexer_next(&lexer)) {
		/* A string that never ends is data too. */
		bool hidden = token_is_value(token->id) || token->id == TOKEN_BROKEN;
		struct span whole = hidden ? span_of("?") : lexer_span(&lexer, token);
		size_t gap = token->start > last_end;
		if (room <= gap)
			return;
		struct span part = clip(whole, room - gap, dialect.encoding);
		buf_append(out, " ", gap);
		buf_append_span(out, part);
		if (part.len < whole.len)
			return;
		room -= gap + part.len;
		last_end = token->end;
	}
}
