"""What must not be replayed gets the server's error, a hint, and the state that it implies."""

from dataclasses import replace

import pytest

from harness.messages import (COPY_DONE, FLUSH, PROTOCOLS, SYNC, bind, call, close, copy_data,
                              execute, extended, function_call, parse, query, statement)
from harness.scenes import (BEGIN, COPY, COUNTS_EACH_ROW, GLANCE, INCREMENT, LOG, READ,
                            SERIALIZABLE, Scene, assert_fails, assert_rescued, block, deadlock,
                            flushed, inside, skew)

DIVERGED = "a second run gave other results"
SIDE_EFFECT = "an effect that a rollback leaves"
HOLDS = "holds a lock or a snapshot"
PAST_THE_END = "past the end of a transaction"
OUTSIDE = "outside a transaction block"

STALE_READ = Scene((BEGIN, LOG, READ))
STALE_AT_COMMIT = Scene((BEGIN, LOG, READ), "COMMIT", (), skew)
AUTOCOMMIT = Scene((), INCREMENT, (), block, login=SERIALIZABLE)
BOSS = {"user": "boss"}
LOCKS = "SELECT pg_advisory_unlock(1), pg_advisory_unlock(1)"
ADVISORY_LOCK = 2880  # The OID of pg_advisory_lock(bigint).
SETVAL = "SELECT setval('other', 5)"
SEQUENCE = "CREATE SEQUENCE other; GRANT ALL ON other TO app"
COMMITS_MIDWAY = "BEGIN INSERT INTO log VALUES (1); COMMIT; UPDATE t SET n = n + 1; END"
NAMES = call("old") + SYNC, call("new") + SYNC, call("late") + SYNC, call() + SYNC


def function(name, body):
    return f"CREATE FUNCTION {name}() RETURNS void LANGUAGE plpgsql AS $$ BEGIN {body}; END $$"


DIVERGING = {
    "row": STALE_READ,
    "row, at commit": STALE_AT_COMMIT,
    "deadlock": Scene(("BEGIN", LOG, "TABLE door", READ), conflict=deadlock, code="40P01",
                      login={**BOSS, "deadlock_timeout": "30ms"}),
    "fewer rows": inside("SELECT 1 FROM t WHERE n = 0"),
    "more rows": inside("SELECT 1 FROM t WHERE n = 10"),
    "command tag": inside("UPDATE door SET n = 1 FROM t WHERE t.n = 0"),
    "generated id": inside("INSERT INTO log VALUES (2) RETURNING run"),
    "notice": inside("SELECT tell()", setup=function("tell", "RAISE NOTICE '%', (TABLE t)")),
    "copy out": inside("COPY t TO STDOUT"),
    "last of many rows": inside("SELECT repeat('x', 999), g / 200 * n "
                                "FROM t, generate_series(1, 200) AS g"),
    "handled error is gone": inside("SAVEPOINT a", "SELECT 1 / n FROM t", "ROLLBACK TO a",
                                    "RELEASE a"),
    "new error": inside("SELECT 1 / (n - 10) FROM t"),
    "commit in the losing query": replace(STALE_READ, losing=query(f"{INCREMENT}; COMMIT")),
    "commit in the losing batch": replace(
        STALE_READ, losing=statement(INCREMENT) + statement("COMMIT") + SYNC),
    "commit already sent": replace(
        STALE_READ, losing=extended(INCREMENT) + extended("COMMIT") + extended(READ)),
    "flushed before the commit in one batch": inside(
        flushed(statement(READ) + FLUSH, "C"),
        losing=statement(INCREMENT) + statement("COMMIT") + SYNC),
    "flushed before the sync that commits": Scene(
        [flushed(statement("INSERT INTO log SELECT n FROM t RETURNING n") + FLUSH, "C")],
        extended(INCREMENT), (), login=SERIALIZABLE),
    "flush at the conflict": replace(STALE_READ, losing=statement(INCREMENT) + FLUSH,
                                     afterwards=(statement(READ) + SYNC, "COMMIT")),
    "suspended portal": inside(
        parse("SELECT n FROM t, generate_series(1, 6)") + bind(portal="p") + execute("p", 2) + SYNC,
        afterwards=(execute("p", 2) + SYNC, "ROLLBACK")),
    "during copy": replace(STALE_READ, losing=query(COPY) + copy_data("5\n") + COPY_DONE,
                           setup=COUNTS_EACH_ROW),
    "statement names": Scene(
        (parse("SELECT 'old'", "old") + SYNC, BEGIN, LOG, READ,
         close("old") + parse("SELECT 'new'", "new") + SYNC),
        parse(INCREMENT, "old") + call("old") + parse("SELECT 'late'", "late") + SYNC,
        (*NAMES, "ROLLBACK", *NAMES)),
    "unnamed statement": replace(
        STALE_READ, steps=(parse("ROLLBACK", "end") + SYNC, *STALE_READ.steps),
        losing=extended(INCREMENT), afterwards=(call("end") + SYNC, call() + SYNC)),
    "settings": Scene(("SET work_mem = '6MB'", BEGIN, LOG, "SET work_mem = '7MB'",
                       "SET TimeZone = 'Asia/Tokyo'", READ),
                      afterwards=("ROLLBACK", "SHOW work_mem", "SHOW TimeZone")),
    "pinned": Scene(("CREATE TEMP TABLE mine AS SELECT 1", BEGIN, LOG, "DELETE FROM mine", READ),
                    afterwards=("TABLE mine", "ROLLBACK", "TABLE mine")),
}

NEVER_REPLAYED = {
    "open savepoint": ("a savepoint was open", inside(
        "SAVEPOINT a", afterwards=("ROLLBACK TO a", LOG, "COMMIT"))),
    "savepoint rolled back to": ("a savepoint was open", inside("SAVEPOINT a", "ROLLBACK TO a")),
    "savepoint name used twice": ("a savepoint was open",
                                  inside("SAVEPOINT a", "SAVEPOINT a", "RELEASE a")),
    "session lock": (SIDE_EFFECT, inside("SELECT pg_advisory_lock(1)",
                                         afterwards=("ROLLBACK", LOCKS))),
    "session lock in a function": (SIDE_EFFECT, inside(
        "SELECT take()", setup=function("take", "PERFORM pg_advisory_lock(1)"),
        afterwards=("ROLLBACK", LOCKS))),
    "session unlock": (SIDE_EFFECT, Scene(
        ("SELECT pg_advisory_lock(1), pg_advisory_lock(1)", BEGIN, LOG,
         "SELECT pg_advisory_unlock(1)"), afterwards=("ROLLBACK", LOCKS))),
    "setval": (SIDE_EFFECT, inside(SETVAL, setup=SEQUENCE)),
    "setval, prepared earlier": (SIDE_EFFECT, Scene(
        (parse(SETVAL, "s") + SYNC, BEGIN, LOG, call("s") + SYNC), setup=SEQUENCE)),
    "setval, by execute": (SIDE_EFFECT, Scene((f"PREPARE s AS {SETVAL}", BEGIN, LOG, "EXECUTE s"),
                                              setup=SEQUENCE)),
    "setval in a do block": (SIDE_EFFECT, inside("DO $$ BEGIN PERFORM setval('other', 5); END $$",
                                                 setup=SEQUENCE)),
    "session lock by function call": ("cannot read", inside(function_call(ADVISORY_LOCK, [1]),
                                                            afterwards=("ROLLBACK", LOCKS))),
    "second hold of a lock, in a function": (SIDE_EFFECT, Scene(
        ("SELECT pg_advisory_lock(1)", BEGIN, LOG, "SELECT take()"),
        setup=function("take", "PERFORM pg_advisory_lock(1)"),
        afterwards=("ROLLBACK", LOCKS, LOCKS))),
    "setval in disguise": (SIDE_EFFECT, inside(
        r"""SELECT U&"set\0076al"('other', 5)""", setup=SEQUENCE)),
    "dblink": (SIDE_EFFECT, inside("SELECT dblink_get_connections()",
                                   setup="CREATE EXTENSION dblink")),
    "copy to a program": (SIDE_EFFECT, inside("COPY door TO PROGRAM 'cat'", login=BOSS)),
    "copy to a file": (SIDE_EFFECT, inside("COPY door TO '/dev/null'", login=BOSS)),
    "prepare": (SIDE_EFFECT, inside("PREPARE p AS SELECT 1", afterwards=("ROLLBACK", "EXECUTE p"))),
    "older held cursor": (SIDE_EFFECT, Scene(
        ("DECLARE c CURSOR WITH HOLD FOR SELECT 1 FROM generate_series(1, 3)", BEGIN, LOG,
         "FETCH c"), afterwards=("ROLLBACK", "FETCH ALL c"))),
    "currval": ("currval or lastval", Scene(
        ("SELECT nextval('runs')", BEGIN, "SELECT currval('runs') > 0", LOG))),
    "lastval": ("currval or lastval", Scene(
        ("SELECT nextval('runs')", BEGIN, "INSERT INTO log VALUES (lastval())"))),
    "transaction lock": (HOLDS, inside("SELECT pg_advisory_xact_lock(1)")),
    "lock table": (HOLDS, inside("LOCK TABLE door")),
    "skip locked": (HOLDS, inside("SELECT n FROM door FOR UPDATE SKIP LOCKED")),
    "exported snapshot": (HOLDS, inside("SELECT pg_export_snapshot() IS NULL")),
    "do": (OUTSIDE, replace(AUTOCOMMIT, losing=f"DO $$ {COMMITS_MIDWAY} $$")),
    "call": (OUTSIDE, replace(
        AUTOCOMMIT, losing="CALL p()",
        setup=f"CREATE PROCEDURE p() LANGUAGE plpgsql AS $$ {COMMITS_MIDWAY} $$")),
    "copy outside a block": (OUTSIDE, replace(
        AUTOCOMMIT, losing=query(COPY) + copy_data("5\n") + COPY_DONE, setup=COUNTS_EACH_ROW)),
    "commit earlier in the query": (PAST_THE_END, Scene(
        ("BEGIN", LOG), query(f"COMMIT; {INCREMENT}"), (), block, login=SERIALIZABLE)),
    "commit earlier in the batch": (PAST_THE_END, Scene(
        ("BEGIN", LOG), statement("COMMIT") + extended(INCREMENT), (), block, login=SERIALIZABLE)),
    "chain earlier in the query": (PAST_THE_END, Scene(
        losing=query(f"COMMIT AND CHAIN; {INCREMENT}"), conflict=block)),
}

AFTERWARDS = {
    "rollback": ["ROLLBACK"],
    "commit": ["COMMIT"],
    "chain": ["ROLLBACK AND CHAIN", "SHOW transaction_isolation", LOG, "COMMIT"],
    "commit and chain": ["COMMIT AND CHAIN", "SHOW transaction_isolation", LOG, "ROLLBACK"],
    "other statements": [LOG, "BEGIN", "SET work_mem = '5MB'", "", "SAVEPOINT a", "END"],
    "syntax error": ["SELEC", "ABORT"],
    "no such savepoint": ["ROLLBACK TO a", LOG, "ROLLBACK"],
    "prepare transaction": ["PREPARE TRANSACTION 'x'"],
    "several in one query": [query("ROLLBACK; INSERT INTO log VALUES (2)")],
    "several in one batch": [statement("ROLLBACK") + extended("INSERT INTO log VALUES (2)")],
    "bare messages": [SYNC, close("x") + SYNC, parse(READ, "x") + SYNC, "ROLLBACK",
                      call("x") + SYNC],
    "the client's own retry": ["ROLLBACK", BEGIN, LOG, READ, INCREMENT, "COMMIT"],
}


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("name", DIVERGING)
def test_replay_that_differs_is_rolled_back(pooler, name, protocol):
    assert_fails(pooler, DIVERGING[name], protocol, DIVERGED, replays=True)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("name", NEVER_REPLAYED)
def test_no_replay(pooler, name, protocol):
    why, scene = NEVER_REPLAYED[name]
    assert_fails(pooler, scene, protocol, why)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("name", AFTERWARDS)
@pytest.mark.parametrize("scene", [STALE_READ, STALE_AT_COMMIT], ids=["failed block", "idle"])
def test_state_after_giving_up(pooler, scene, name, protocol):
    assert_fails(pooler, replace(scene, afterwards=AFTERWARDS[name]), protocol, DIVERGED, True)


@pytest.mark.parametrize("name", ["row", "row, at commit", "statement names", "settings"])
def test_giving_up_in_session_mode(start_pooler, name):
    assert_fails(start_pooler(pool_mode="session"), DIVERGING[name], query, DIVERGED, True)


@pytest.mark.parametrize("column", ["0", "n"], ids=["same rows", "other rows"])
def test_message_that_was_seen_in_part_never_commits_again(pooler, db, column):
    rows = f"SELECT repeat('x', 999), {column} FROM t, generate_series(1, 200)"

    def after_the_rows(db, rival, client, request):
        rival.run("BEGIN; UPDATE t SET n = n + 10")
        client.send(request)
        client.until("D", 70)
        rival.run("COMMIT")

    scene = replace(AUTOCOMMIT, losing=f"{rows}; {LOG}; {INCREMENT}", conflict=after_the_rows)
    assert_fails(pooler, scene, why="the message that commits")


def test_statement_that_the_lexer_cannot_read(pooler):
    sql = "SELECT 1"
    for depth in range(6):
        sql = f"DO $do{depth}$ BEGIN EXECUTE $sql{depth}${sql}$sql{depth}$; END $do{depth}$"
    assert_fails(pooler, inside(sql), why="cannot read")


def with_foreign_table(db, scene):
    return replace(scene, login={**scene.login, **BOSS}, setup=f"""
        CREATE EXTENSION postgres_fdw;
        CREATE SERVER afar FOREIGN DATA WRAPPER postgres_fdw
            OPTIONS (host '{db.cluster.folder}', port '{db.cluster.port}', dbname 'app');
        CREATE USER MAPPING FOR boss SERVER afar OPTIONS (user 'postgres');
        CREATE TABLE far_side (n int);
        CREATE FOREIGN TABLE remote (n int) SERVER afar OPTIONS (table_name 'far_side')""")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_foreign_server_commits_only_once(pooler, db, protocol):
    scene = Scene((BEGIN, GLANCE, LOG, "INSERT INTO remote VALUES (1)"), "COMMIT",
                  ["TABLE far_side"], skew)
    assert_fails(pooler, with_foreign_table(db, scene), protocol, "a foreign server")
    assert db.value("SELECT count(*) FROM far_side") == "1"


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_foreign_table_does_not_bar_a_replay_before_commit(pooler, db, protocol):
    scene = inside("INSERT INTO remote VALUES (1)", afterwards=("COMMIT", "TABLE far_side"))
    assert_rescued(pooler, with_foreign_table(db, scene), protocol)
