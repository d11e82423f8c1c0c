/*
 * One run of PBKDF2, which takes milliseconds and so must not happen on a worker. A derivation owns
 * all that it needs, and stays valid when the exchange that asked for it is freed.
 */
#pragma once

struct derivation;

/*
 * Derives the keys, and blocks meanwhile. Call it once, on any thread. Does nothing if the exchange
 * is gone.
 */
void derivation_run(struct derivation *derivation);

/* May be called on any thread, before or after the exchange resumes. Accepts NULL. */
void derivation_unref(struct derivation *derivation);
