#include "auth/request.h"

size_t auth_request_begin(struct buf *out, enum auth_request request)
{
	size_t mark = message_begin(out, MSG_AUTHENTICATION);

	write_u32(out, request);
	return mark;
}

void write_auth_request(struct buf *out, enum auth_request request, struct span data)
{
	size_t mark = auth_request_begin(out, request);

	buf_append_span(out, data);
	message_end(out, mark);
}
