"""Pool modes, queueing, limits and timeouts."""

import time

import pytest

from harness.messages import PROTOCOLS, query
from toolkit.process import wait_until


def assert_ends_with(client, code):
    error = client.until_closed().error
    assert (error.severity, error.code) == ("FATAL", code)


def test_transaction_mode_holds_a_backend_for_one_transaction(start_pooler, workers):
    pooler = start_pooler(workers=workers, default_pool_size=1)
    alice, bob = pooler.connect(), pooler.connect()
    pid = alice.take_backend()
    alice.attempt("SELEC")
    bob.send(query("SELECT pg_backend_pid()"))
    assert bob.is_silent()
    alice.run("ROLLBACK")
    assert bob.until().rows == [(str(pid),)]


def test_session_mode_holds_a_backend_until_the_client_leaves(start_pooler, workers):
    pooler = start_pooler(workers=workers, default_pool_size=1, pool_mode="session")
    alice = pooler.connect()
    alice.run("SET work_mem = '7MB'; CREATE TEMP TABLE mine (); PREPARE s AS SELECT 1")
    pid = alice.backend_pid()
    bob = pooler.connect()
    bob.send(query("SELECT pg_backend_pid(), current_setting('work_mem'), to_regclass('mine')"))
    assert bob.is_silent()
    alice.close()
    assert bob.until().rows == [(str(pid), "4MB", None)]
    assert bob.attempt("EXECUTE s").codes == ["26000"]


@pytest.mark.parametrize("sql", ["BEGIN", "BEGIN; INSERT INTO t VALUES (1)"])
def test_statement_mode_refuses_blocks(start_pooler, db, sql):
    pooler = start_pooler(databases={"app": "pool_mode=statement"})
    client = pooler.connect()
    client.run("INSERT INTO t VALUES (2)")
    client.send(query(sql))
    assert_ends_with(client, "08P01")
    assert pooler.connect().run("SELECT n FROM t").rows == [("2",)]


def test_user_entry_overrides_the_pool_mode(start_pooler):
    pooler = start_pooler(pool_mode="statement", users={"other": "pool_mode=transaction"})
    assert pooler.connect("other").run("BEGIN; SELECT 1").status == "T"


def test_waiters_are_served_in_order(start_pooler, db, workers):
    pooler = start_pooler(workers=workers, default_pool_size=1)
    holder, *waiters = [pooler.connect() for _ in range(9)]
    holder.run("CREATE SEQUENCE turn")
    holder.take_backend()
    for client in waiters:
        client.send(query("SELECT nextval('turn')"))
        assert client.is_silent(0.1)
    holder.run("COMMIT")
    assert [int(client.until().rows[0][0]) for client in waiters] == list(range(1, 9))


def test_busy_client_cannot_starve_a_waiter(start_pooler, workers):
    pooler = start_pooler(workers=workers, default_pool_size=1)
    busy, *waiters = [pooler.connect() for _ in range(5)]
    busy.take_backend()
    for client in waiters:
        client.send(query("INSERT INTO t VALUES (1)"))
    assert waiters[-1].is_silent()
    busy.run("COMMIT")
    wait_until(lambda: busy.value("SELECT count(*) FROM t") == "4", "the waiters' turn")


ONE_POOL = [("app", "app")]
TWO_USERS = [("app", "app"), ("other", "app")]
TWO_DATABASES = [("app", "app"), ("app", "second")]


@pytest.mark.parametrize("settings, logins", [
    ({"default_pool_size": 3}, ONE_POOL),
    ({"databases": {"app": "pool_size=3"}}, ONE_POOL),
    ({"users": {"app": "pool_size=3"}}, ONE_POOL),
    ({"max_db_connections": 3}, TWO_USERS),
    ({"databases": {"app": "max_db_connections=3"}}, TWO_USERS),
    ({"max_user_connections": 3}, TWO_DATABASES),
    ({"users": {"app": "max_user_connections=3"}}, TWO_DATABASES),
], ids=str)
def test_backend_limits_are_exact(start_pooler, db, settings, logins):
    pooler = start_pooler(workers=4, **settings)
    clients = [pooler.connect(*logins[n % len(logins)]) for n in range(16)]
    for client in clients:
        client.send(query("BEGIN; SELECT 1"))

    def served():
        return [client for client in clients if not client.is_silent(0)]

    while clients:
        expected = min(3, len(clients))
        wait_until(lambda: len(served()) >= expected, "the limit to be reached")
        time.sleep(0.1)
        assert len(served()) == expected
        wait_until(lambda: len(db.backends()) <= 3, "evicted backends to exit", 2)
        for client in served():
            client.until().checked()
            client.run("COMMIT")
            clients.remove(client)


@pytest.mark.parametrize("limit, logins, unaffected", [
    ("max_client_conn", TWO_USERS, None),
    ("max_db_client_connections", TWO_USERS, ("app", "second")),
    ("max_user_client_connections", TWO_DATABASES, ("other", "app")),
])
def test_client_limits_are_exact(start_pooler, limit, logins, unaffected):
    pooler = start_pooler(workers=4, **{limit: 6})
    time.sleep(0.2)  # The connection that probed the port has to be gone.
    clients = [pooler.connect(*logins[n % 2]) for n in range(6)]
    for _ in range(5):
        assert pooler.refusal().code == "53300"
    if unaffected:
        assert pooler.connect(*unaffected).value("SELECT 1") == "1"
    clients[0].close()
    assert clients[1].is_silent(0.5)
    assert pooler.connect().value("SELECT 1") == "1"
    assert pooler.refusal().code == "53300"


def test_minimum_size_is_kept(start_pooler, db, workers):
    start_pooler(workers=workers, min_pool_size=3, server_idle_timeout=1).connect()
    wait_until(lambda: len(db.backends()) == 3, "the pool to fill")
    db.kill_backends(f"pid = {db.backends()[0]}")
    wait_until(lambda: len(db.backends()) == 3, "the pool to fill again")
    pids = set(db.backends())
    time.sleep(2)
    assert set(db.backends()) == pids


def test_reserve_opens_after_its_timeout(start_pooler, workers):
    pooler = start_pooler(workers=workers, default_pool_size=1, reserve_pool_size=1,
                          reserve_pool_timeout=1)
    first, second, third = [pooler.connect() for _ in range(3)]
    first.take_backend()
    second.send(query("BEGIN; SELECT 1"))
    assert second.is_silent(0.4)
    assert second.until().rows == [("1",)]
    third.send(query("SELECT 3"))
    assert third.is_silent(2)
    first.run("COMMIT")
    assert third.until().rows == [("3",)]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_query_wait_timeout(start_pooler, db, protocol):
    pooler = start_pooler(workers=4, default_pool_size=1, query_wait_timeout=1)
    holder, plain, in_block = [pooler.connect() for _ in range(3)]
    holder.take_backend()
    in_block.run("BEGIN")
    for client in (plain, in_block):
        client.send(protocol("INSERT INTO t VALUES (1)"))
    for client, status in ((plain, "I"), (in_block, "E")):
        replies = client.until()
        assert (replies.codes, replies.status) == (["57014"], status)
    holder.run("COMMIT")
    in_block.run("COMMIT")
    assert plain.run("SELECT n FROM t").rows == []


@pytest.mark.parametrize("settings", [{"query_timeout": 1}, {"users": {"app": "query_timeout=1"}}],
                         ids=["global", "user"])
def test_query_timeout(start_pooler, db, settings):
    client = start_pooler(**settings).connect()
    assert client.attempt("SELECT pg_sleep(60)").codes == ["57014"]
    db.wait_for_sleepers(0)
    assert client.value("SELECT 1") == "1"


def test_idle_transaction_timeout(start_pooler):
    pooler = start_pooler(idle_transaction_timeout=1)
    idle, holding, only_begun = [pooler.connect() for _ in range(3)]
    holding.run("BEGIN; INSERT INTO t VALUES (1); LOCK t; SELECT pg_sleep(1.5)")
    only_begun.run("BEGIN")
    assert_ends_with(holding, "25P03")
    assert_ends_with(only_begun, "25P03")
    assert idle.run("SELECT n FROM t").rows == []


def test_client_idle_timeout(start_pooler):
    client = start_pooler(client_idle_timeout=1).connect()
    client.run("SELECT pg_sleep(1.5)")
    assert client.is_silent(0.3)
    assert_ends_with(client, "57P05")


def test_transaction_timeout(start_pooler, db):
    client = start_pooler(transaction_timeout=1).connect()
    client.run("BEGIN; INSERT INTO t VALUES (1)")
    client.send(query("SELECT pg_sleep(0.3)") * 20, query("COMMIT"))
    assert_ends_with(client, "25P04")
    wait_until(lambda: not db.backends("backend_xid IS NOT NULL"), "the transaction to end")
    assert db.numbers() == []


def test_client_login_timeout(start_pooler):
    pooler = start_pooler(client_login_timeout=1)
    logged_in, stalled = pooler.connect(), pooler.open()
    stalled.send(b"\0\0")
    assert stalled.is_silent(0.3)
    assert stalled.until_closed().kinds in ("", "E")
    assert logged_in.value("SELECT 1") == "1"


def test_server_idle_timeout(start_pooler, db):
    client = start_pooler(server_idle_timeout=1).connect()
    client.run("SET work_mem = '7MB'")
    wait_until(lambda: not db.backends(), "the idle backend to close")
    assert client.value("SHOW work_mem") == "7MB"


def test_server_lifetime_spares_an_open_transaction(start_pooler, db):
    client = start_pooler(server_lifetime=1).connect()
    pid = client.take_backend()
    assert client.is_silent(1.5)
    client.run("COMMIT")
    wait_until(lambda: pid not in db.backends(), "the old backend to close")
    assert client.backend_pid() != pid


def test_environment_overrides_the_file(start_pooler):
    pooler = start_pooler(auth_type="md5", environment={"PGENCORE_AUTH_TYPE": "plain"})
    assert pooler.connect().login.method == "password"


def test_server_lifetime_applies_to_a_backend_that_has_been_scrubbed(start_pooler, db):
    client = start_pooler(pool_mode="session", server_lifetime=1).connect()
    running = f"SELECT count(*) FROM pg_stat_activity WHERE pid = {client.backend_pid()}"
    client.close()
    wait_until(lambda: db.value(running) == "0", "the backend to be closed")
