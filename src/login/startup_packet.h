/*
 * The start of a login: a PROXY header, encryption, and the start-up packet or cancel request.
 * A function that takes input returns how much it consumed.
 */
#pragma once

#include "login/login.h"

size_t startup_take_proxy_header(struct login *login, struct span input);
size_t startup_take_packet(struct login *login, struct span input);
/* Its handshake has succeeded. */
void startup_secured(struct login *login);
