"""What the pooler sends ahead of an autocommit statement must not share its transaction.

From PostgreSQL 18, whatever follows an Execute before the next Sync is in an implicit block.
"""

import pytest

from harness.messages import SYNC, extended, query, statement


@pytest.mark.parametrize("protocol", [query, extended])
@pytest.mark.parametrize("sql", [
    "INSERT INTO t VALUES (nextval('numbers'))", "EXECUTE add", "CALL add()",
    "DO $$ BEGIN CALL add(); END $$", "DECLARE c CURSOR FOR SELECT nextval('numbers')",
    "CREATE INDEX CONCURRENTLY ON t (n)", "VACUUM t",
])
def test_statement_on_another_clients_backend(server, db, protocol, sql):
    alice, bob = server.connect(), server.connect()
    alice.run("""CREATE SEQUENCE numbers;
        CREATE PROCEDURE add() LANGUAGE plpgsql
            AS $$ BEGIN INSERT INTO t VALUES (nextval('numbers')); COMMIT; END $$""")
    bob.run("PREPARE add AS INSERT INTO t VALUES (nextval('numbers'))")
    with alice.holding_last_backend():
        with bob.off_the_record():
            pid = bob.backend_pid()
    server.seize(alice, pid)
    alice.run("INSERT INTO t VALUES (nextval('numbers')); COMMIT")
    with bob.holding_last_backend(pid):
        bob.run("SELECT pg_advisory_lock(1)")  # The pin keeps Bob there.
    assert bob.exchange(protocol(sql)).status == "I"
    committed = db.numbers()
    assert bob.run("SELECT n FROM t ORDER BY n").rows == [(str(n),) for n in committed]


def test_query_behind_an_execute_never_leaves_its_transaction_to_another(start_pooler):
    """PostgreSQL 18 leaves such a transaction open, and then reports that it is idle."""
    pooler = start_pooler(default_pool_size=2, workers=1)
    alice, bob = pooler.connect(), pooler.connect()
    alice.exchange(statement("SELECT 1"), query("INSERT INTO t VALUES (4242)"))
    alice.exchange(SYNC)
    assert bob.value("SELECT pg_current_xact_id_if_assigned()") is None
