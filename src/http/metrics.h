/* Writes every metric in Prometheus's text format. Only the main thread uses this module. */
#pragma once

#include "base/buf.h"

void metrics_write(struct buf *out);
