/* The kinds of pin: the reasons for which a backend stays with its client between transactions. */
#pragma once

enum pin {
	/* A probe counts the objects behind these pins, and each pin ends with its last object. */
	PIN_ADVISORY_LOCK,
	PIN_TEMPORARY_OBJECT,
	PIN_HELD_CURSOR,
	PIN_LISTEN,
	PIN_REPLICATION_SLOT,
	COUNTED_PINS,
	PIN_UNNAMED_SETTING = COUNTED_PINS, /* until RESET ALL or DISCARD ALL */
	PIN_PRIVILEGED_SETTING,             /* until the client could set all that is set */
	PIN_BACKUP,                         /* until it is stopped */
	/* The next two pins last for as long as the client. */
	PIN_LOADED,
	PIN_UNREADABLE,
	PIN_KINDS,
};

#define PIN_BIT(pin) (1u << (pin))
#define ALL_PINS (PIN_BIT(PIN_KINDS) - 1)
#define ALL_COUNTED_PINS (PIN_BIT(COUNTED_PINS) - 1)
/*
 * The pins whose cause survives a scrub and DISCARD ALL. A backend is closed if its client leaves
 * it with one of these.
 */
#define UNSCRUBBED_PINS                                                                            \
	(PIN_BIT(PIN_REPLICATION_SLOT) | PIN_BIT(PIN_BACKUP) | PIN_BIT(PIN_LOADED) |               \
	 PIN_BIT(PIN_UNREADABLE))
