/* Checks one client of a rig against a direct connection that gets the same requests. */
#pragma once

#include "rig.h"

struct witness {
	struct database database;
	struct model direct;
	struct buf requests, replies; /* the direct connection's */
	size_t read;                  /* bytes of the client's output checked so far */
	unsigned readies, direct_readies;
	bool has_parted;       /* the client met something that the direct connection did not */
	bool readies_may_vary; /* an error can change how many ReadyForQuery its requests earn */
	bool unsynced;
	uint64_t told, direct_told; /* hashes of the latest ParameterStatus on each side */
	bool owns[MODEL_IDS];
	unsigned seen[MODEL_IDS]; /* 1 + the version in each row */
};

struct witness *witness_new(const struct rig *rig);
void witness_free(struct witness *witness);

/* Sends whole messages to the direct connection. */
void witness_send(struct witness *witness, struct span requests);
/* Checks what the client has been sent since the last call. */
void witness_read(struct witness *witness, const struct rig_client *client);
/* Checks the client's writes and reads. `is_finished` says that it is owed no more replies. */
void witness_judge(const struct witness *witness, const struct rig *rig, bool is_finished);
