/*
 * Reads any bytes as a script for a rig: what its clients send, and when the server, the network
 * and the clock move. Aborts when an invariant is broken.
 *
 * The first byte chooses the settings. Each step is then a letter and an argument; see play.c.
 */
#pragma once

#include "base/span.h"

/*
 * Plays a script with well-formed messages only. Each client also talks directly to a model of its
 * own, and must get the same replies and commit the same writes until a conflict or cancel reaches
 * it.
 */
void play_by_the_rules(struct span script);
/* Plays a script in which the clients and the server may also send arbitrary bytes. */
void play_anything(struct span script);
