#include "session/transaction_facts.h"

void facts_note_deferred_begin(struct transaction_facts *facts, enum txn_status status)
{
	facts->in_block = true;
	facts->rebuilt |= status != TXN_OPEN;
}

void facts_note_statement(struct transaction_facts *facts, const struct sql_statement *statement)
{
	if ((statement->flags & SQL_READS_CURRVAL) && !(facts->flags & SQL_NEXTVAL))
		facts->early_currval = true;
	facts->outlives_rollback |= statement->kind == SQL_PREPARE;
	facts->resets_all |= statement->kind == SQL_RESET_ALL;
}

void facts_note_flags(struct transaction_facts *facts, uint32_t flags)
{
	facts->flags |= flags;
	/* An earlier currval() may have been of another sequence than the ones drawn before it. */
	if (facts->had_sequence_values && (facts->flags & SQL_READS_CURRVAL) &&
	    (flags & SQL_MAY_NEXTVAL))
		facts->early_currval = true;
	facts->outlives_rollback |= flags & SQL_OUTLIVES_ROLLBACK;
}

void facts_note_run(struct transaction_facts *facts, const struct sql_statement *statement)
{
	facts->ran_past_end |= facts->ended;
	switch (statement->kind) {
	case SQL_BEGIN:
		facts->in_block = true;
		break;
	case SQL_COMMIT:
	case SQL_ROLLBACK:
	case SQL_PREPARE_TRANSACTION:
		facts->ended = true;
		facts->in_block = statement->flags & SQL_CHAINS;
		break;
	case SQL_DATA:
	case SQL_EXECUTE:
		facts->ran_data = true;
		break;
	default:
		facts->may_self_commit |= !facts->in_block;
		facts->stray_set_transaction |=
			statement->kind == SQL_SET_TRANSACTION && !facts->in_block;
		break;
	}
}

void facts_note_tag(struct transaction_facts *facts, struct span tag, bool is_rollback_to)
{
	facts->ran_past_end |= span_is(tag, "COMMIT") || span_is(tag, "PREPARE TRANSACTION");
	facts->was_rolled_back |= span_is(tag, "ROLLBACK") && !is_rollback_to;
	facts->wrote |= span_starts_with(tag, "UPDATE") || span_starts_with(tag, "INSERT") ||
	                span_starts_with(tag, "DELETE") || span_starts_with(tag, "MERGE");
}

void facts_note_error(struct transaction_facts *facts)
{
	facts->failed = true;
	facts->was_rolled_back |= !facts->in_block;
}

void facts_note_ready(struct transaction_facts *facts, enum txn_status status)
{
	facts->in_block = status != TXN_IDLE;
	if (facts->in_block)
		facts->ran_past_end |= facts->ended;
}

void facts_note_pins_settled(struct transaction_facts *facts)
{
	facts->sets_unnamed = false;
	facts->resets_all = false;
	facts->flags &= ~SQL_ENDS_BACKUP;
}
