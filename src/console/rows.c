#include "console/rows.h"

#include <inttypes.h>
#include <time.h>

#include "base/utf8.h"
#include "wire/writer.h"

/* A cell is a byte that says whether it has a value, and a terminated text. */
void cell_text(struct buf *cells, const char *text)
{
	buf_append_byte(cells, text ? 1 : 0);
	append_as_utf8(cells, text ? text : "");
	buf_append_byte(cells, 0);
}

void cell_number(struct buf *cells, int64_t number)
{
	buf_append_byte(cells, 1);
	buf_printf(cells, "%" PRId64, number);
	buf_append_byte(cells, 0);
}

void cell_time(struct buf *cells, usec_t moment)
{
	time_t seconds = (clock_wall() - clock_now() + moment) / SECONDS(1);
	char text[64];
	struct tm parts;

	strftime(text, sizeof(text), "%Y-%m-%d %H:%M:%S UTC", gmtime_r(&seconds, &parts));
	cell_text(cells, text);
}

void cells_duration(struct buf *cells, usec_t duration)
{
	cell_number(cells, duration / SECONDS(1));
	cell_number(cells, duration % SECONDS(1));
}

struct column {
	struct span name;
	char type;
};

static bool next_column(const char **columns, struct column *column)
{
	const char *colon = *columns ? strchr(*columns, ':') : NULL;

	if (!colon)
		return false;
	*column = (struct column){ { *columns, (size_t)(colon - *columns) }, colon[1] };
	*columns = colon + 2 + (colon[2] == ' ');
	return true;
}

unsigned columns_count(const char *columns)
{
	unsigned count = 0;

	for (struct column column; next_column(&columns, &column);)
		count++;
	return count;
}

static void write_type(struct buf *out, char type)
{
	enum {
		INT8_OID = 20,
		INT4_OID = 23,
		TEXT_OID = 25,
		NUMERIC_OID = 1700
	};

	write_u32(out, type == 'i'   ? INT4_OID
	               : type == 'l' ? INT8_OID
	               : type == 'n' ? NUMERIC_OID
	                             : TEXT_OID);
	write_u16(out, type == 'i' ? 4 : type == 'l' ? 8 : UINT16_MAX);
	write_u32(out, UINT32_MAX);
}

void write_row_description(struct buf *out, const char *columns, formats_t formats)
{
	if (!columns) {
		write_empty_message(out, MSG_NO_DATA);
		return;
	}

	size_t mark = message_begin(out, MSG_ROW_DESCRIPTION);
	write_u16(out, (uint16_t)columns_count(columns));
	for (struct column column; next_column(&columns, &column); formats >>= 1) {
		write_string(out, column.name);
		/*
		 * The table's OID and the column's number are zero, since the column comes from no
		 * table.
		 */
		write_u32(out, 0);
		write_u16(out, 0);
		write_type(out, column.type);
		write_u16(out, formats & 1);
	}
	message_end(out, mark);
}

/*
 * A binary numeric is a count of digits, the weight of the first, a sign, a scale, and the digits
 * in base 10000.
 */
static void write_numeric(struct buf *out, uint64_t number)
{
	uint16_t digits[5], count = 0;

	for (; number; number /= 10000)
		digits[count++] = (uint16_t)(number % 10000);
	write_u32(out, 8 + 2u * count);
	write_u16(out, count);
	write_u16(out, count ? count - 1 : 0);
	write_u32(out, 0);
	while (count)
		write_u16(out, digits[--count]);
}

static void write_binary_number(struct buf *out, char type, uint64_t number)
{
	if (type == 'n') {
		write_numeric(out, number);
		return;
	}
	write_u32(out, type == 'l' ? 8 : 4);
	if (type == 'l')
		write_u32(out, (uint32_t)(number >> 32));
	write_u32(out, (uint32_t)number);
}

void write_row(struct buf *out, const char *columns, formats_t formats, struct buf *cells)
{
	struct reader reader = reader_of(buf_span(cells));
	size_t mark = message_begin(out, MSG_DATA_ROW);

	write_u16(out, (uint16_t)columns_count(columns));
	for (struct column column; next_column(&columns, &column); formats >>= 1) {
		bool has_value = read_u8(&reader);
		struct span text = read_string(&reader);

		if (!has_value) {
			write_u32(out, UINT32_MAX);
		} else if (formats & 1 && column.type != 't') {
			write_binary_number(out, column.type, strtoull(text.data, NULL, 10));
		} else {
			write_u32(out, (uint32_t)text.len);
			buf_append_span(out, text);
		}
	}
	message_end(out, mark);
	buf_consume(cells, buf_len(cells) - reader.rest.len);
}
