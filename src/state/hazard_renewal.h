/* Runs one step of the hazard map's renewal on a link's backend, between transactions. */
#pragma once

#include "link/link.h"

/* Sends the step's queries. Returns false if there is no watch, or another link runs the step. */
bool hazard_renewal_start(struct link *link, usec_t now);
/* Ends the step at an error. An error that will recur makes the link's watch read less. */
void hazard_renewal_failed(struct link *link, const struct error_fields *error);
/* Ends the step, if one is running. Call it once the ledger has settled or the backend is gone. */
void hazard_renewal_finish(struct link *link);
