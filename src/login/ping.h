/*
 * The exchange between `pgencore --ping` and a running pooler. A login to the console as PING_USER
 * gets PING_ANSWER as a FATAL error, before any authentication. No other server gives that answer.
 */
#pragma once

#define PING_USER "pgencore:ping"
#define PING_ANSWER "pgencore is accepting connections"
