/*
 * The result of a console command. Its columns are written as "name:type name:type", where a type
 * is t (text), i (int4), l (int8) or n (numeric). Its cells are added one after another to a
 * buffer, and the number of columns says where a row ends.
 */
#pragma once

#include "base/buf.h"
#include "base/clock.h"

/* A NULL `text` adds SQL's NULL. */
void cell_text(struct buf *cells, const char *text);
/* `number` must not be negative. */
void cell_number(struct buf *cells, int64_t number);
/* Adds a time from clock_now(), written as a date. */
void cell_time(struct buf *cells, usec_t moment);
/* Adds two cells: whole seconds, and the microseconds left over. */
void cells_duration(struct buf *cells, usec_t duration);

enum {
	MAX_COLUMNS = 32
};

/* Bit n is set if column n is wanted in binary. */
typedef uint32_t formats_t;

unsigned columns_count(const char *columns);
/* Writes NoData instead if `columns` is NULL. */
void write_row_description(struct buf *out, const char *columns, formats_t formats);
/* Takes one row off the front of `cells`. */
void write_row(struct buf *out, const char *columns, formats_t formats, struct buf *cells);
