/*
 * The first stage of a login: the PROXY header, encryption, and the start-up packet or cancel
 * request. The functions that read input return the number of bytes consumed.
 */
#pragma once

#include "login/login.h"

size_t startup_packet_read_proxy_header(struct login *login, struct span input);
size_t startup_packet_read(struct login *login, struct span input);
/* Continues the login after a successful TLS handshake. */
void startup_packet_on_secured(struct login *login);
