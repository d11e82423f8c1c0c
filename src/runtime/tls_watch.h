/* Picks up certificates that have been replaced on disk, without a reload. */
#pragma once

/*
 * Call this from each worker's tick. Once a second, the first worker has a background thread check
 * the files.
 */
void tls_watch_tick(void);
