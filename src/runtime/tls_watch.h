/* Picks up certificates that have been replaced on disk, without a reload. */
#pragma once

/* For each worker's tick. The first worker has the files looked at elsewhere, once a second. */
void tls_watch_tick(void);
