/* Everything that is measured, in Prometheus's text format. For the main thread. */
#pragma once

#include "base/buf.h"

void metrics_write(struct buf *out);
