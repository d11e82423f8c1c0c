/*
 * One run of PBKDF2, which takes milliseconds and so must not happen on a worker. A derivation owns
 * all that it needs, and stays valid when the exchange that asked for it is freed.
 */
#pragma once

struct derivation;

/* Blocks. Call it once, on any thread. Does nothing if the exchange is gone. */
void derivation_run(struct derivation *derivation);

/* On any thread, before or after the exchange resumes. Takes NULL. */
void derivation_unref(struct derivation *derivation);
