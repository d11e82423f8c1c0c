"""A client's last words run, its database is free once it has left, and a login never waits."""

import pytest

from harness.messages import (COPY_DONE, PROTOCOLS, SYNC, TERMINATE, copy_data, extended, query,
                              statement)
from harness.replies import ServerError
from harness.routines import at_any_workers, each, one_backend, pooled_with, undoing
from harness.routines import private_server  # noqa: F401
from toolkit.process import wait_until

INSERT = "INSERT INTO t VALUES (1)"
LAST_WORDS = {
    "block": (["BEGIN"], query(INSERT) + query("COMMIT")),
    "extended block": (["BEGIN"], extended(INSERT) + extended("COMMIT")),
    "one batch": ([], statement("BEGIN") + statement(INSERT) + statement("COMMIT") + SYNC),
    "only the commit": (["BEGIN", INSERT], query("COMMIT")),
    "autocommit": ([], query(INSERT)),
    "slow": ([], query("INSERT INTO t SELECT 1 FROM pg_sleep(0.1)")),
    "copy": ([], query("COPY t FROM STDIN") + copy_data("1\n") + COPY_DONE),
}


def assert_committed(db, numbers):
    wait_until(lambda: len(db.numbers()) >= len(numbers), "the commit", 5)
    assert db.numbers() == numbers


@each("opening, last", LAST_WORDS)
def test_what_was_sent_before_terminate_runs(server, db, opening, last):
    client = server.connect()
    for sql in opening:
        client.run(sql)
    client.send(last, TERMINATE)
    client.close()
    assert_committed(db, [1])


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_request_before_terminate_is_answered(server, db, protocol):
    client = server.connect()
    client.send(*(protocol(f"INSERT INTO t VALUES ({n})") for n in range(20)), TERMINATE)
    assert client.until_closed().of("C") == ["INSERT 0 1"] * 20
    assert db.numbers() == list(range(20))


@at_any_workers(default_pool_size=1)
def test_request_that_waits_for_a_backend_outlives_its_client(server, db):
    alice, bob = server.connect(), server.connect()
    bob.take_backend()
    alice.send(query(INSERT), TERMINATE)
    alice.close()
    assert bob.is_silent(0.1)
    bob.release_backend()
    assert_committed(db, [1])


@one_backend
@each("last", {"open block": query("BEGIN") + query(INSERT) + TERMINATE,
               "no Sync": statement(INSERT) + TERMINATE,
               "commit after it": query(f"BEGIN; {INSERT}") + TERMINATE + query("COMMIT")})
def test_terminate_commits_nothing_by_itself(server, db, last):
    alice, bob = server.connect(), server.connect()
    with alice.off_the_record():
        alice.send(last)
        alice.until_closed()
    bob.run("BEGIN; LOCK TABLE t; COMMIT")
    assert db.numbers() == []


def visited_database(db):
    db.run('CREATE DATABASE "Visited" OWNER app')
    return undoing(db, 'DROP DATABASE IF EXISTS "Visited" WITH (FORCE)',
                   "DROP DATABASE IF EXISTS offspring WITH (FORCE)")


def visit(server, **login):
    client = server.connect(**{"database": "Visited", **login})
    client.run("SELECT 1")
    client.send(TERMINATE)
    client.until_closed()


@pooled_with(workers=4)
@each("request_, left", {
    "drop": (query('DROP DATABASE "Visited"'), []),
    "drop if exists": (extended('drop /* it */ database if exists "Visited";'), []),
    "rename": (query('ALTER DATABASE "Visited" RENAME TO offspring'), ["offspring"]),
    "template": (query('CREATE DATABASE offspring TEMPLATE "Visited"'), ["Visited", "offspring"]),
    "template as a string": (extended("CREATE DATABASE offspring WITH TEMPLATE = 'Visited'"),
                             ["Visited", "offspring"]),
})
def test_idle_backends_do_not_block_work_on_their_database(server, db, request_, left):
    with visited_database(db):
        for user in ("app", "app", "other"):
            visit(server, user=user)
        server.connect(user="boss").exchange(request_).checked()
        assert db.run("SELECT datname FROM pg_database WHERE datname IN ('Visited', 'offspring') "
                      "ORDER BY 1").rows == [(name,) for name in left]


def test_database_visited_under_another_name_can_be_dropped(start_pooler, db):
    pooler = start_pooler(databases={"app": "", "alias": "dbname=Visited min_pool_size=2"})
    with visited_database(db):
        visit(pooler, database="alias")
        assert pooler.connect(user="boss").attempt('DROP DATABASE "Visited"').codes == []


def test_database_can_be_made_again_after_a_drop(server, db):
    with visited_database(db):
        admin = server.connect(user="boss")
        visit(server)
        admin.run('DROP DATABASE "Visited"')
        admin.run('CREATE DATABASE "Visited"')
        assert server.connect(database="Visited").value("SELECT current_database()") == "Visited"


@pytest.mark.parametrize("sql", ["BEGIN; CREATE TABLE mine ()", "CREATE TEMP TABLE mine ()"],
                         ids=["in a block", "pinned"])
def test_drop_takes_no_backend_that_is_in_use(server, db, sql):
    with visited_database(db):
        alice, admin = server.connect(database="Visited"), server.connect(user="boss")
        alice.run(sql)
        admin.run("SET statement_timeout = 150")
        assert admin.attempt('DROP DATABASE "Visited"').codes == ["57014"]
        assert alice.value("SELECT count(*) FROM mine") == "0"


@at_any_workers(default_pool_size=1)
@each("login, name, value", {
    "plain": ({"work_mem": "7MB"}, "work_mem", "7MB"),
    "reported": ({"TimeZone": "Asia/Tokyo"}, "TimeZone", "Asia/Tokyo"),
    "options": ({"options": "-c app.tenant=7"}, "app.tenant", "7"),
    "encoding": ({"client_encoding": "LATIN1"}, "client_encoding", "LATIN1"),
})
def test_login_does_not_wait_for_a_full_pool(server, login, name, value):
    holder = server.connect()
    holder.take_backend()
    newcomer = server.connect(**login)
    holder.release_backend()
    assert newcomer.value(f"SHOW {name}") == value


def test_bad_start_up_setting_on_a_full_pool_runs_nothing(start_pooler, db):
    pooler = start_pooler(default_pool_size=1, query_wait_timeout=10)
    holder = pooler.connect()
    holder.take_backend()
    with pytest.raises(ServerError) as caught:
        newcomer = pooler.connect(work_mem="plenty")
        holder.release_backend()
        newcomer.send(query(INSERT))
        newcomer.until_closed().checked()
    assert (caught.value.report.severity, caught.value.report.code) == ("FATAL", "22023")
    assert db.numbers() == []
