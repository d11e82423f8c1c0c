"""A serialization failure that the client has not seen is run again."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.messages import PROTOCOLS, SYNC, extended, query, statement
from toolkit.process import wait_until

SERIALIZABLE = {"default_transaction_isolation": "serializable"}
INCREMENT = "UPDATE t SET n = n + 1 RETURNING n"


def lose_to_a_rival(db, direct, client, request):
    """Sends a request whose update of t waits for a rival's, which then commits n = 10."""
    rival = direct.connect()
    rival.run("INSERT INTO t VALUES (0)")
    rival.run("BEGIN; UPDATE t SET n = 10")
    client.send(request)
    wait_until(lambda: db.backends("wait_event_type = 'Lock'"), "the conflict")
    rival.run("COMMIT")
    return client.until()


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("in_block", [False, True])
def test_first_statement_is_rescued(pooler, direct, db, protocol, in_block):
    client = pooler.connect(**SERIALIZABLE)
    if in_block:
        client.exchange(protocol("BEGIN"))
    replies = lose_to_a_rival(db, direct, client, protocol(INCREMENT))
    assert (replies.codes, replies.rows) == ([], [("11",)])
    assert replies.status == ("T" if in_block else "I")
    client.run("COMMIT")
    assert db.numbers() == [11]


def test_single_batch_is_rescued(pooler, direct, db):
    batch = statement("SELECT n FROM t") + statement(INCREMENT) + SYNC
    replies = lose_to_a_rival(db, direct, pooler.connect(**SERIALIZABLE), batch)
    assert replies.rows == [("10",), ("11",)]


def test_what_committed_does_not_run_twice(pooler, direct, db):
    db.run("CREATE TABLE log (n int); GRANT ALL ON log TO app")
    request = query(f"BEGIN; INSERT INTO log VALUES (1); COMMIT; {INCREMENT}")
    assert lose_to_a_rival(db, direct, pooler.connect(**SERIALIZABLE), request).codes == ["40001"]
    assert (db.value("SELECT count(*) FROM log"), db.numbers()) == ("1", [10])


def test_retry_can_be_switched_off(start_pooler, direct, db):
    client = start_pooler(retry="off").connect(**SERIALIZABLE)
    assert lose_to_a_rival(db, direct, client, query(INCREMENT)).codes == ["40001"]


@pytest.mark.parametrize("code", ["40001", "40P01"])
def test_attempts_are_bounded(start_pooler, db, code):
    client = start_pooler(retry_max_attempts=4).connect()
    client.run(f"""CREATE SEQUENCE runs; CREATE FUNCTION doomed() RETURNS int LANGUAGE plpgsql AS
        $$ BEGIN PERFORM nextval('runs'); RAISE 'never' USING ERRCODE = '{code}'; END $$""")
    replies = client.exchange(extended("SELECT doomed()"))
    assert (replies.error.code, replies.error.message, replies.status) == (code, "never", "I")
    assert replies.error.fields["H"]
    assert db.value("SELECT last_value FROM runs") in ("4", "5")


def test_contended_counter(pooler, direct, db):
    def failures(server):
        db.run("DROP TABLE IF EXISTS counter; CREATE TABLE counter AS "
               "SELECT generate_series(0, 3) AS id, 0 AS n; GRANT ALL ON counter TO app")
        clients = [server.connect(**SERIALIZABLE) for _ in range(32)]

        def work(number):
            # The sleep makes transactions overlap however few CPUs there are.
            sql = "UPDATE counter SET n = n + 1 FROM pg_sleep(0.001) WHERE id = {}"
            request = PROTOCOLS[number % 2]
            return [clients[number].exchange(request(sql.format((number + n) % 4))).codes
                    for n in range(20)]

        with ThreadPoolExecutor(32) as threads:
            outcomes = sum(threads.map(work, range(32)), [])
        assert all(codes in ([], ["40001"]) for codes in outcomes)
        assert int(db.value("SELECT sum(n) FROM counter")) == outcomes.count([])
        server.disconnect_all()
        return outcomes.count(["40001"])

    assert failures(pooler) * 4 < failures(direct)
