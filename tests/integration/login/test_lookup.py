"""The connection on which auth_query runs. test_user_lookup.py has the client's side."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.database import PASSWORD
from harness.impostors import say_nothing, tcp_server
from harness.login import md5_secret
from harness.messages import startup
from toolkit.process import wait_until

LOOKUP = "application_name = 'pgencore auth_query'"


@pytest.fixture
def start(start_pooler, db):
    db.run(f"CREATE ROLE doomed LOGIN PASSWORD '{PASSWORD}'")
    return lambda **settings: start_pooler(
        **{"auth_user": "boss", "secrets": {"boss": PASSWORD}, **settings})


def test_login_and_pass_through(start, db, workers):
    pooler = start(workers=workers)
    with ThreadPoolExecutor(8) as threads:
        clients = list(threads.map(lambda _: pooler.connect(), range(24)))
    assert {client.value("SELECT current_user") for client in clients} == {"app"}
    assert len(db.backends(LOOKUP)) == 1
    db.kill_backends()
    assert pooler.connect().value("SELECT current_user") == "app"


def test_default_query_ignores_the_search_path(start, db):
    db.run("""ALTER ROLE doomed VALID UNTIL '2001-01-01';
        CREATE FUNCTION public.now() RETURNS timestamptz LANGUAGE sql
            AS $$ SELECT '1990-01-01'::timestamptz $$;
        CREATE FUNCTION no(timestamptz, timestamptz) RETURNS bool LANGUAGE sql AS 'SELECT false';
        CREATE OPERATOR public.< (FUNCTION = no, LEFTARG = timestamptz, RIGHTARG = timestamptz);
        ALTER ROLE boss SET search_path = public, pg_catalog""")
    try:
        pooler = start(databases={"app": f"user=app password='{PASSWORD}'"})
        assert pooler.refusal(user="doomed").code == "28P01"
    finally:
        db.run("ALTER ROLE boss RESET ALL")


def test_entry_overrides_and_auth_dbname(start, db):
    query = "SELECT $1, ''secret'' WHERE current_database() = ''second'' AND user = ''other''"
    pooler = start(secrets={"other": PASSWORD}, databases={
        "app": f"user=other auth_user=other auth_dbname=users auth_query='{query}'",
        "users": "dbname=second"})
    assert pooler.connect(user="anyone", password="secret").value("SELECT 1") == "1"


@pytest.mark.parametrize("query, cause", [
    ("SELECT $1::text", "two columns"),
    ("SELECT $1::text, 'x' FROM generate_series(1, 2)", "more than one row"),
    ("SELECT $1::text, missing()", "does not exist"),
    ("SELECT $1::text, pg_sleep(30)", "server_connect_timeout"),
])
def test_bad_query_refuses_and_says_why(start, query, cause):
    pooler = start(auth_query=query, server_connect_timeout=0.5)
    assert cause not in pooler.refusal().message
    pooler.wait_for_log(cause)


def test_hashed_password_of_auth_user_is_explained(start):
    pooler = start(secrets={"boss": md5_secret("boss", PASSWORD)})
    pooler.refusal()
    pooler.wait_for_log("no plain password for auth_user")


def test_environment_has_no_say(start, db, tmp_path):
    passwords = tmp_path / ".pgpass"
    passwords.write_text(f"*:*:*:*:{PASSWORD}\n")
    passwords.chmod(0o600)
    environment = {"HOME": str(tmp_path), "PGPASSFILE": str(passwords), "PGPASSWORD": PASSWORD}
    start(secrets={"other": PASSWORD}, environment=environment).refusal()
    start(environment={"PGSERVICE": "missing", "PGTZ": "nowhere", "PGREQUIRESSL": "1"}).connect()


def test_database_name_is_not_a_connection_string(start):
    pooler = start()
    pooler.refusal(database="dbname=app")
    pooler.wait_for_log('database "dbname=app" does not exist')


def test_connection_is_closed_when_idle_and_follows_a_reload(start, db):
    pooler = start(server_idle_timeout=0.5)
    pooler.connect()
    wait_until(lambda: not db.backends(LOOKUP), "the connection to close")
    pooler = start()
    pooler.connect()
    first = db.backends(LOOKUP)
    pooler.hang_up()
    wait_until(lambda: pooler.connect() and db.backends(LOOKUP) != first, "a new connection")


def test_silent_host_is_passed_over_and_holds_nobody_up(start, db):
    with tcp_server(say_nothing) as silent:
        pooler = start(server_connect_timeout=1, databases={
            "app": "", "second": f"host=127.0.0.1,127.0.0.1 port={silent.port},{db.cluster.port}",
            "stuck": f"port={silent.port}"})
        for _ in range(3):
            pooler.open().send(startup({"user": "app", "database": "stuck"}))
        pooler.clients[0].close()
        assert pooler.connect().value("SELECT 1") == "1"
        assert pooler.connect(database="second").value("SELECT 1") == "1"
        pooler.open().send(startup({"user": "app", "database": "stuck"}))
