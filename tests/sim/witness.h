/* One client of a rig, with a direct connection that gets the same requests, as the oracle. */
#pragma once

#include "rig.h"

struct witness {
	struct database database;
	struct model direct;
	struct buf requests, replies; /* the direct connection's */
	size_t read;                  /* of the client's output */
	unsigned readies, direct_readies;
	bool has_parted;       /* it has met something that the direct connection did not */
	bool readies_may_vary; /* an error can change how many ReadyForQuery its requests earn */
	bool unsynced;
	uint64_t told, direct_told; /* hash the latest ParameterStatus */
	bool owns[MODEL_IDS];
	unsigned seen[MODEL_IDS]; /* 1 + the version in each row */
};

struct witness *witness_new(const struct rig *rig);
void witness_free(struct witness *witness);

/* Whole messages. */
void witness_send(struct witness *witness, struct span requests);
/* Checks what the client has been sent since the last call. */
void witness_read(struct witness *witness, const struct rig_client *client);
/* `is_finished` if the client is owed nothing more. */
void witness_judge(const struct witness *witness, const struct rig *rig, bool is_finished);
