"""A transaction whose replay gives the replies that the client saw goes on as if it came second."""

from dataclasses import replace

import pytest

from harness.messages import (COPY_DONE, FLUSH, PROTOCOLS, SYNC, bind, call, close, copy_data,
                              execute, extended, parse, query, statement)
from harness.scenes import (BEGIN, COPY, COUNTS_EACH_ROW, GLANCE, INCREMENT, LOG, READ, RIVAL,
                            SERIALIZABLE, Scene, assert_either, assert_rescued, block,
                            count_runs, create_tables, deadlock, flushed, inside, play, skew)

AT_COMMIT = Scene((BEGIN, GLANCE, LOG), "COMMIT", (), skew)
AUTOCOMMIT = Scene((), INCREMENT, (), block, login=SERIALIZABLE)
SETTINGS = "SELECT current_setting('work_mem'), current_setting('transaction_isolation')"
LOCKS = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()"
SERIES = "SELECT generate_series(1, 6)"


def copying(protocol):
    def step(client):
        client.send(protocol(COPY))
        client.until("G")
        client.send(copy_data("5\n6"), copy_data("\n7\n"), COPY_DONE,
                    SYNC if protocol is extended else b"")
        client.until()
    return step


IN_BOTH_PROTOCOLS = {
    "at a statement": Scene(),
    "at commit": AT_COMMIT,
    "autocommit": AUTOCOMMIT,
    "first statement": replace(AUTOCOMMIT, steps=["BEGIN"], afterwards=["COMMIT"]),
    "deadlock": Scene(("BEGIN", LOG, "TABLE door"), conflict=deadlock, code="40P01",
                      login={"user": "boss", "deadlock_timeout": "30ms"}),
    "repeatable read": Scene(("START TRANSACTION ISOLATION LEVEL REPEATABLE READ", LOG),
                             afterwards=(SETTINGS, "COMMIT")),
    "set transaction": Scene(("BEGIN", "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", LOG),
                             afterwards=(SETTINGS, "COMMIT")),
    "then rolled back": Scene(afterwards=(READ, "ROLLBACK", READ)),
    "after another transaction": Scene((BEGIN, LOG, "COMMIT", LOG, BEGIN, LOG)),
    "then another error": Scene(losing="UPDATE t SET n = 1 / (n - 10)"),
    "rows that stay the same": inside(GLANCE, SERIES, ""),
    "more rows than are held back": inside("SELECT repeat('x', 999) FROM generate_series(1, 200)"),
    "notice": inside("DROP TABLE IF EXISTS absent"),
    "ddl": inside("CREATE TABLE made (n int)", afterwards=("COMMIT", "TABLE made")),
    "released savepoint": inside("SAVEPOINT a", LOG, "SAVEPOINT b", "RELEASE a"),
    "handled error": inside("SAVEPOINT a", LOG, "SELECT 1 / 0", "SELECT 1", "ROLLBACK TO a",
                            "RELEASE a"),
    "settings": inside("SET work_mem = '5MB'", "SET LOCAL TimeZone = 'Asia/Tokyo'",
                       "SET application_name = 'replayed'", afterwards=("COMMIT", SETTINGS)),
    "setting read and then changed": Scene(
        ("SET work_mem = '6MB'", BEGIN, LOG, SETTINGS, "SET work_mem = '7MB'"),
        afterwards=("ROLLBACK", SETTINGS)),
    "cursor": inside(f"DECLARE c CURSOR FOR {SERIES}", "FETCH 2 c",
                     afterwards=("FETCH 2 c", "COMMIT")),
    "copy out": inside(f"COPY ({SERIES}) TO STDOUT"),
    "execute": Scene((f"PREPARE p AS {INCREMENT}", BEGIN, LOG), "EXECUTE p",
                     ("COMMIT", "EXECUTE p")),
    "execute outside a block": replace(AUTOCOMMIT, steps=[f"PREPARE p AS {INCREMENT}"],
                                       losing="EXECUTE p"),
    "currval after nextval": inside("SELECT nextval('runs') > 0", "SELECT currval('runs') > 0"),
    "currval is the replay's": Scene(afterwards=(
        "SELECT currval('runs') = run, lastval() = run FROM log", "COMMIT")),
    "role": inside("SET LOCAL ROLE r", "SELECT current_user",
                   afterwards=("SELECT current_user", "COMMIT", "SELECT current_user")),
    "encoding": inside("SELECT chr(233)", "SET client_encoding = LATIN1", "SELECT chr(233)",
                       afterwards=("COMMIT", "SELECT chr(233)")),
    "pinned by a temporary table": Scene(
        ("CREATE TEMP TABLE mine (n int)", BEGIN, LOG, "INSERT INTO mine VALUES (1)"),
        afterwards=("COMMIT", "TABLE mine")),
    "pinned by a lock": Scene(("SELECT pg_advisory_lock(1)", BEGIN, LOG),
                              afterwards=("COMMIT", LOCKS, "SELECT pg_advisory_unlock(1)", LOCKS)),
    "notifies once": Scene(("LISTEN news", BEGIN, LOG, "NOTIFY news, 'once'")),
    "lock that the client was not yet told of": replace(
        AUTOCOMMIT, losing="UPDATE t SET n = n + 1 WHERE pg_try_advisory_xact_lock(1)"),
}

NAMES = call("old") + SYNC, call("new") + SYNC, call() + SYNC
OLD = parse("SELECT 'old'", "old") + parse("SELECT 'unnamed'") + SYNC
IN_ONE_PROTOCOL = {
    "statement and commit in one query": Scene(losing=f"{INCREMENT}; COMMIT", afterwards=()),
    "statement and commit in one batch": Scene(
        losing=statement(INCREMENT) + statement("COMMIT") + SYNC, afterwards=()),
    "whole block in one query": replace(AUTOCOMMIT, losing=f"BEGIN; {LOG}; {INCREMENT}; COMMIT"),
    "begin and statement in one query": Scene([f"{BEGIN}; {LOG}"]),
    "later requests already sent": Scene(
        losing=extended(INCREMENT) + extended("COMMIT") + query(READ), afterwards=()),
    "earlier sync group committed": replace(
        AUTOCOMMIT, losing=extended("INSERT INTO log VALUES (1)") + extended(INCREMENT)),
    "bound parameters": inside(extended("INSERT INTO log VALUES ($1)", [7]),
                               losing=extended("UPDATE t SET n = n + $1 RETURNING n", [3])),
    "prepared before": Scene((parse(INCREMENT, "new") + OLD, extended(BEGIN), call("old") + SYNC),
                             call("new") + SYNC, ("COMMIT", *NAMES)),
    "prepared inside": inside(OLD, losing=parse(INCREMENT, "new") + call("new") + SYNC,
                              afterwards=(*NAMES, "COMMIT", *NAMES)),
    "name closed and used again": Scene(
        (OLD, BEGIN, LOG, call("old") + close("old") + parse("SELECT 'other'", "old") + SYNC),
        afterwards=("COMMIT", *NAMES)),
    "unnamed used and then replaced": Scene(
        (parse(BEGIN, "begin") + OLD, call("begin") + SYNC, call() + SYNC),
        extended(INCREMENT), (call() + SYNC, "COMMIT")),
    "duplicate name handled": Scene(
        (OLD, BEGIN, LOG, "SAVEPOINT a", parse("SELECT 2", "old") + SYNC,
         "ROLLBACK TO a; RELEASE a"), afterwards=("COMMIT", *NAMES)),
    "flush before": inside(flushed(statement(SERIES) + FLUSH, "C"), losing=extended(INCREMENT)),
    "flush at the conflict": inside(losing=statement(INCREMENT) + FLUSH,
                                    afterwards=(SYNC, "COMMIT")),
    "flush outside a block": replace(
        AUTOCOMMIT, steps=[flushed(statement("INSERT INTO log VALUES (1)") + FLUSH, "C")],
        losing=extended(INCREMENT), conflict=Scene.conflict),
    "at the sync that commits": replace(
        AUTOCOMMIT, losing=SYNC, conflict=skew,
        steps=[flushed(statement(sql) + FLUSH, "C")
               for sql in (GLANCE, "INSERT INTO log VALUES (1)")]),
    "during copy": Scene(losing=query(COPY) + copy_data("5\n") + copy_data("6\n") + COPY_DONE,
                         setup=COUNTS_EACH_ROW),
    "described before it is bound": replace(
        AUTOCOMMIT, steps=[flushed(parse(INCREMENT, "new") + FLUSH, "1")],
        losing=call("new") + SYNC),
    "suspended portal": inside(parse(SERIES) + bind(portal="p") + execute("p", 2) + SYNC,
                               afterwards=(execute("p", 2) + SYNC, "COMMIT")),
    "suspended portal and flush": inside(
        flushed(parse(SERIES) + bind(portal="p") + execute("p", 2) + FLUSH, "s"),
        losing=extended(INCREMENT), afterwards=(execute("p") + SYNC, "COMMIT")),
    "copy in": inside(copying(query)),
    "copy in, extended": inside(copying(extended)),
    "copy in, then commit": replace(AT_COMMIT, steps=(BEGIN, GLANCE, copying(query))),
}

BORDERLINE = {
    "commit and chain": replace(AT_COMMIT, losing="COMMIT AND CHAIN",
                                afterwards=(LOG, SETTINGS, "COMMIT")),
    "in a chained transaction": Scene((BEGIN, LOG, "COMMIT AND CHAIN", LOG)),
    "after rollback and chain": Scene((BEGIN, LOG, "ROLLBACK AND CHAIN", LOG)),
    "deallocate": Scene((OLD, BEGIN, LOG, call("old") + SYNC, "DEALLOCATE old"),
                        afterwards=("COMMIT", *NAMES)),
    "deallocate all": Scene((OLD, BEGIN, LOG, call("old") + SYNC, "DEALLOCATE ALL"),
                            afterwards=("COMMIT", *NAMES)),
    "do block inside": inside("DO $$ BEGIN INSERT INTO log VALUES (2); END $$"),
    "temporary table made inside": inside("CREATE TEMP TABLE mine AS SELECT 1",
                                          afterwards=("COMMIT", "TABLE mine")),
    "held cursor made inside": inside(f"DECLARE c CURSOR WITH HOLD FOR {SERIES}", "FETCH 2 c",
                                      afterwards=("COMMIT", "FETCH 2 c")),
    "listen inside": inside("LISTEN news", afterwards=("COMMIT", "NOTIFY news")),
    "savepoint open at commit": replace(AT_COMMIT, steps=(*AT_COMMIT.steps, "SAVEPOINT a")),
    "savepoint in the losing query": Scene(losing=f"SAVEPOINT a; {INCREMENT}",
                                           afterwards=("ROLLBACK TO a", "COMMIT")),
    "deferred trigger": Scene(
        (BEGIN, "INSERT INTO log VALUES (2)"), "COMMIT", (), setup=COUNTS_EACH_ROW + """;
        DROP TRIGGER tally ON log; CREATE CONSTRAINT TRIGGER tally AFTER INSERT ON log
            INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION tally()"""),
    "commit and more in one query": replace(AT_COMMIT, losing=f"COMMIT; {LOG}"),
}


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("name", IN_BOTH_PROTOCOLS)
def test_rescue(pooler, name, protocol):
    assert_rescued(pooler, IN_BOTH_PROTOCOLS[name], protocol)


@pytest.mark.parametrize("name", IN_ONE_PROTOCOL)
def test_rescue_of_particular_messages(pooler, name):
    assert_rescued(pooler, IN_ONE_PROTOCOL[name])


@pytest.mark.parametrize("name", BORDERLINE)
def test_either_a_rescue_or_the_error(pooler, name):
    assert_either(pooler, BORDERLINE[name])


@pytest.mark.parametrize("name", ["at a statement", "at commit", "autocommit", "settings",
                                  "prepared inside", "name closed and used again"])
def test_rescue_in_session_mode(start_pooler, name):
    scene = {**IN_BOTH_PROTOCOLS, **IN_ONE_PROTOCOL}[name]
    assert_rescued(start_pooler(pool_mode="session"), scene)


def test_one_conflict_costs_one_replay(pooler):
    outcome = play(pooler, Scene())
    assert (outcome.runs, outcome.tables) == (2, ([11], ["1"]))


def test_one_transaction_is_rescued_twice(pooler, direct, db):
    create_tables(db)
    client, rival = pooler.connect(), direct.connect("boss")
    client.run(f"{BEGIN}; INSERT INTO log VALUES (1)")
    rival.run("UPDATE door SET n = 10")
    assert client.value("UPDATE door SET n = n + 1 RETURNING n") == "11"
    rival.run(RIVAL)
    assert client.value(INCREMENT) == "11"
    client.run("COMMIT")
    assert (db.value("TABLE door"), db.numbers(), count_runs(db)) == ("11", [11], 3)
    assert db.value("SELECT count(*) FROM log") == "1"
