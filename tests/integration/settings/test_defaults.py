"""New clients get new defaults, and a connected client keeps those that it logged in with."""

import pytest

from harness.database import PASSWORD
from harness.messages import query
from harness.routines import (TENANT, at_any_workers, each, function, one_backend, server_default,
                              skip_before, swap, undoing, wait_for_renewal)
from harness.routines import private_server  # noqa: F401

ISOLATION = "SHOW transaction_isolation"
SERIALIZABLE = "SET default_transaction_isolation = serializable"
SCOPES = {"role": "ROLE app", "database": "DATABASE app", "both": "ROLE app IN DATABASE app"}


def undoing_defaults(db):
    return undoing(db, *(f"ALTER {scope} RESET ALL" for scope in SCOPES.values()))


def warm_clients(server, count=2):
    """Clients that have each had a backend of their own."""
    clients = [server.connect() for _ in range(count)]
    for client in clients:
        client.take_backend()
    for client in clients:
        client.release_backend()
    return clients


def on_every_backend(clients, sql):
    """Asks in blocks that are open together, which takes the old backends and a new one."""
    for client in clients:
        client.take_backend()
    answers = {client.value(sql) for client in clients}
    for client in clients:
        client.release_backend()
    return answers


@at_any_workers()
@each("scope", SCOPES)
def test_default_changed_through_the_pooler_reaches_only_new_clients(server, db, scope):
    with undoing_defaults(db):
        veterans = warm_clients(server) + [server.connect()]
        veterans[0].run(f"ALTER {scope} {SERIALIZABLE}")
        newcomers = [server.connect() for _ in range(3)]
        assert on_every_backend(newcomers, ISOLATION) == {"serializable"}
        assert on_every_backend(veterans, ISOLATION) == {"read committed"}


@each("setting, look, old, new", {
    "reported": ("TimeZone = 'Asia/Tokyo'", "SHOW TimeZone", "UTC", "Asia/Tokyo"),
    "list": ("search_path = a, \"B c\"", "SHOW search_path", '"$user", public', 'a, "B c"'),
    "custom": ("app.tenant = 7", TENANT, None, "7"),
    "role": ("role = r", "SELECT current_user", "app", "r"),
})
def test_each_client_keeps_its_defaults_as_they_come_and_go(server, db, setting, look, old, new):
    with undoing_defaults(db):
        admin = server.connect(user="boss")
        before = warm_clients(server)
        admin.run(f"ALTER ROLE app SET {setting}")
        during = warm_clients(server)
        admin.run("ALTER ROLE app RESET ALL")
        after = warm_clients(server)
        for clients, expected in (before, old), (during, new), (after, old):
            assert on_every_backend(clients, look) == {expected}


def test_default_that_takes_a_privilege_reaches_new_clients(server, db):
    with undoing_defaults(db):
        admin = server.connect(user="boss")
        for change, expected in ("SET deadlock_timeout = '7s'", "7s"), ("RESET ALL", "1s"):
            warm_clients(server)
            admin.run(f"ALTER ROLE app {change}")
            assert on_every_backend(warm_clients(server), "SHOW deadlock_timeout") == {expected}


def test_defaults_changed_elsewhere_reach_new_clients_in_two_seconds(server, db):
    look = """SELECT concat_ws(' ', current_setting('transaction_isolation'),
                  current_setting('TimeZone'), current_setting('IntervalStyle'))"""
    veterans = warm_clients(server) + [server.connect()]
    with undoing_defaults(db), server_default(db, "IntervalStyle", "iso_8601"):
        db.run(f"ALTER ROLE app {SERIALIZABLE}; ALTER DATABASE app SET TimeZone = 'Asia/Tokyo'")
        wait_for_renewal(server)
        newcomers = [server.connect() for _ in range(3)]
        assert newcomers[0].parameters["TimeZone"] == "Asia/Tokyo"
        assert newcomers[0].parameters["IntervalStyle"] == "iso_8601"
        assert on_every_backend(newcomers, look) == {"serializable Asia/Tokyo iso_8601"}
        assert on_every_backend(veterans, look) == {"read committed UTC iso_8601"}


@pytest.mark.parametrize("reset", ["RESET work_mem", "RESET ALL", "DISCARD ALL"])
def test_reset_goes_back_to_the_default_at_login(server, db, reset):
    with undoing_defaults(db):
        db.run("ALTER ROLE app SET work_mem = '5MB'")
        alice = server.connect()
        alice.run("ALTER ROLE app SET work_mem = '6MB'")
        bob = server.connect()
        with swap(alice, bob):
            alice.run("SET work_mem = '7MB'")
            alice.run(reset)
            assert (alice.value("SHOW work_mem"), bob.value("SHOW work_mem")) == ("5MB", "6MB")


@one_backend
def test_narrowest_default_wins_and_start_up_beats_them_all(server, db):
    with undoing_defaults(db):
        admin = server.connect()
        for scope, size, expected in [("role", 5, 5), ("database", 6, 5), ("both", 7, 7)]:
            admin.run(f"ALTER {SCOPES[scope]} SET work_mem = '{size}MB'")
            assert server.connect().value("SHOW work_mem") == f"{expected}MB"
            assert server.connect(work_mem="4MB").value("SHOW work_mem") == "4MB"


@one_backend
def test_default_that_was_rolled_back_reaches_nobody(server, db):
    with undoing_defaults(db):
        admin = server.connect()
        for sql in ("BEGIN", f"ALTER ROLE app {SERIALIZABLE}", "ROLLBACK"):
            admin.run(sql)
        assert server.connect().value(ISOLATION) == "read committed"


@one_backend
@pytest.mark.parametrize("name, value", [("enable_sort", "off"), ("app.tenant", "7")])
def test_setting_made_by_a_login_trigger_is_every_clients(server, db, name, value):
    skip_before(17, db)
    with undoing(db, "DROP EVENT TRIGGER IF EXISTS greet"):
        db.run(function("greet()", f"SET {name} = '{value}'", "event_trigger")
               + "CREATE EVENT TRIGGER greet ON login EXECUTE FUNCTION greet()")
        alice, bob = server.connect(), server.connect()
        for sql in ("DO $$ BEGIN END $$", f"SET {name} = on", "DISCARD ALL"):
            bob.run(sql)
            assert alice.value(f"SHOW {name}") == value
        assert server.connect().value(f"SHOW {name}") == value


def test_role_that_is_dropped_and_made_again_gets_a_working_session(start_pooler, db):
    pooler = start_pooler(secrets={"doomed": PASSWORD, "boss": PASSWORD})
    boss = pooler.connect("boss")
    create = f"CREATE ROLE doomed LOGIN PASSWORD '{PASSWORD}'"
    boss.run(create)
    first = pooler.connect("doomed")
    first.run("SELECT 1")
    first.close()
    boss.run("DROP ROLE doomed")
    boss.run(create + "; CREATE TABLE e (n int); GRANT ALL ON e TO doomed")
    second = pooler.connect("doomed")
    assert second.run("SELECT count(*), current_user FROM e").rows == [("0", "doomed")]


def test_new_client_of_a_demoted_superuser_is_no_superuser(server, db):
    with undoing(db, "ALTER ROLE other NOSUPERUSER"):
        db.run("ALTER ROLE other SUPERUSER")
        server.connect("other").run("SELECT 1")
        server.connect("boss").run("ALTER ROLE other NOSUPERUSER")
        new = server.connect("other")
        assert new.attempt("SET SESSION AUTHORIZATION boss").codes == ["42501"]
        assert new.parameters["is_superuser"] == "off"


@one_backend
def test_new_client_does_not_get_a_default_role_that_was_revoked(server, db):
    with undoing(db, "GRANT r TO app", "ALTER ROLE app RESET role"):
        db.run("ALTER ROLE app SET role = r")
        assert server.connect().value("SELECT current_user") == "r"
        db.run("REVOKE r FROM app")
        wait_for_renewal(server)
        assert server.connect().value("SELECT current_user") == "app"


def test_client_admitted_on_a_full_pool_does_not_get_a_revoked_role(start_pooler, db):
    pooler = start_pooler(default_pool_size=1)
    old = pooler.connect(options="-c role=r")
    old.take_backend()
    with undoing(db, "GRANT r TO app"):
        db.run("REVOKE r FROM app")
        wait_for_renewal(pooler)
        new = pooler.connect(options="-c role=r")
        old.release_backend()
        new.send(query("SELECT current_user"))
        assert new.until("EZ").codes == ["42501"]
