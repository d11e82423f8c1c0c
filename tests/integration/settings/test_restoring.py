"""A client's settings are the same on its next backend, or it keeps the one that it has."""

import pytest

from harness.messages import extended
from harness.routines import (define, each, function, is_pinned, one_backend, pooled_with,
                              server_default, skip_before, swap, undoing)
from harness.routines import private_server  # noqa: F401

NOTHING = "DO $$ BEGIN END $$"
REPLICATION_ROLE = "SHOW session_replication_role"
USES_A_TEMPORARY_TABLE = "CREATE TEMP TABLE mine AS SELECT 1; TABLE mine; DROP TABLE mine"


@each("login, sql", {
    "SET": ({}, "SET statement_timeout = 0"),
    "set_config": ({}, "SELECT set_config('statement_timeout', '0', false)"),
    "in a DO": ({}, "DO $$ BEGIN SET statement_timeout = 0; END $$"),
    "there and back": ({}, "SET statement_timeout = '1min'; SET statement_timeout = 0"),
    "start-up": ({"statement_timeout": "0"}, "SELECT 1"),
})
def test_setting_that_equals_the_default_stays_when_the_default_changes(server, db, login, sql):
    alice, bob = server.connect(**login), server.connect()
    alice.run(sql)
    alice.run(NOTHING)
    with server_default(db, "statement_timeout", "1h"), swap(alice, bob):
        assert alice.value("SHOW statement_timeout") == "0"
        assert bob.value("SHOW statement_timeout") == "1h"


@pytest.mark.parametrize("sql", ["RESET statement_timeout", "RESET ALL",
                                 "SET statement_timeout TO DEFAULT"])
def test_setting_that_was_reset_follows_the_default_again(server, db, sql):
    alice, bob = server.connect(), server.connect()
    for step in ("SET statement_timeout = 0", sql, NOTHING):
        alice.run(step)
    with server_default(db, "statement_timeout", "1h"), swap(alice, bob):
        assert alice.value("SHOW statement_timeout") == "1h"


@one_backend
@each("steps, limit", {
    "kept": (["SET {} = 0.5"], "0.5"),
    "RESET": (["SET {} = 0.5", "RESET {}"], "0.3"),
    "RESET ALL": (["SET {} = 0.5", "RESET ALL", NOTHING], "0.3"),
    "rolled back": (["BEGIN", "SET {} = 0.5", "ROLLBACK"], "0.3"),
    "local": (["BEGIN", "SET LOCAL {} = 0.5", NOTHING, "COMMIT"], "0.3"),
})
def test_librarys_setting_meets_a_backend_that_has_loaded_it(server, db, steps, limit):
    db.cluster.sql("CREATE EXTENSION pg_trgm", "app")
    alice, bob = server.connect(), server.connect()
    for step in steps:
        alice.run(step.format("pg_trgm.similarity_threshold"))
    assert bob.value("SELECT show_limit()") == "0.3"
    assert alice.value("SELECT show_limit()") == limit


@pytest.mark.parametrize("grantee, steps", [
    ("app", ["SET session_replication_role = replica", "SET ROLE r"]),
    ("r", ["SET ROLE r", "SET session_replication_role = replica"]),
    ("r", ["SET ROLE r", "SET session_replication_role = replica", "RESET ROLE"]),
    ("pg_monitor", ["SET ROLE pg_monitor", "SET session_replication_role = replica",
                    "SET ROLE r"]),
], ids=["then a role", "under a role", "role given up", "between roles"])
def test_setting_allowed_by_a_grant_survives_a_swap(server, db, grantee, steps):
    skip_before(15, db)
    privilege = "SET ON PARAMETER session_replication_role"
    with undoing(db, f"REVOKE {privilege} FROM {grantee}", "REVOKE pg_monitor FROM app"):
        db.run(f"GRANT {privilege} TO {grantee}; GRANT pg_monitor TO app")
        alice, bob = server.connect(), server.connect()
        for sql in steps:
            alice.run(sql)
        role = alice.value("SELECT current_user")
        with swap(alice, bob):
            assert bob.value(REPLICATION_ROLE) == "origin"
            assert alice.value(REPLICATION_ROLE) == "replica"
            assert alice.value("SELECT current_user") == role


@pytest.mark.parametrize("sql", ["SET ROLE r", "SET SESSION AUTHORIZATION app"])
def test_superusers_setting_survives_a_swap_under_a_lesser_role(server, sql):
    alice, bob = server.connect(user="boss"), server.connect(user="boss")
    alice.run(f"SET session_replication_role = replica; {sql}")
    with swap(alice, bob):
        assert (alice.value(REPLICATION_ROLE), bob.value(REPLICATION_ROLE)) == ("replica", "origin")


@pytest.mark.parametrize("name, value, default", [("session_replication_role", "replica", "origin"),
                                                  ("deadlock_timeout", "7s", "1s")])
def test_privileged_setting_made_by_a_security_definer(server, db, name, value, default):
    db.run(function("elevate()", f"SET {name} = '{value}'", options="SECURITY DEFINER"))
    alice, bob = server.connect(), server.connect()
    alice.run("SELECT elevate()")
    with swap(alice, bob):
        assert (alice.value(f"SHOW {name}"), bob.value(f"SHOW {name}")) == (value, default)


@one_backend
def test_privileged_setting_does_not_outlive_its_client(server, db):
    db.run(function("elevate()", "SET session_replication_role = replica",
                    options="SECURITY DEFINER"))
    alice, bob = server.connect(), server.connect()
    alice.run("SELECT elevate()")
    alice.close()
    assert bob.value(REPLICATION_ROLE) == "origin"


def test_ordinary_setting_made_by_a_security_definer_does_not_pin(server, db):
    db.run(function("tune()", "SET work_mem = '7MB'", options="SECURITY DEFINER"))
    alice, bob = server.connect(), server.connect()
    alice.run("SELECT tune()")
    assert not is_pinned(alice)
    with swap(alice, bob):
        assert (alice.value("SHOW work_mem"), bob.value("SHOW work_mem")) == ("7MB", "4MB")


CODECS = {"UTF8": "utf-8", "LATIN1": "latin-1", "WIN1251": "cp1251", "KOI8R": "koi8-r",
          "SJIS": "shift_jis", "EUC_JP": "euc_jp"}


@pytest.fixture(scope="module")
def database_in(shared_database):
    """Gives the name of a database with some encoding."""
    names = set()

    def find(encoding):
        if (name := f"in_{encoding.lower()}") not in names:
            shared_database.run(
                f"CREATE DATABASE {name} OWNER app TEMPLATE template0 ENCODING '{encoding}'")
            names.add(name)
        return name

    yield find
    for name in names:
        shared_database.run(f"DROP DATABASE {name} WITH (FORCE)")


def ask(client, sql, *values):
    """Speaks the client's encoding, and returns the first value of the answer, if any."""
    codec = CODECS[client.parameters["client_encoding"]]
    request = extended(sql.encode(codec), [value.encode(codec) for value in values])
    rows = client.exchange(request).checked().rows
    return rows and rows[0][0] and rows[0][0].encode(errors="surrogateescape").decode(codec)


@pytest.mark.parametrize("bound", [False, True], ids=["SET", "set_config"])
@pytest.mark.parametrize("stored, hers, his, word", [
    ("LATIN1", "UTF8", "UTF8", "société"),
    ("LATIN1", "LATIN1", "UTF8", "société"),
    ("UTF8", "LATIN1", "UTF8", "société"),
    ("UTF8", "KOI8R", "WIN1251", "фирма"),
    ("UTF8", "SJIS", "UTF8", "表示"),  # In SJIS, the second byte of 表 is a backslash.
    ("EUC_JP", "SJIS", "UTF8", "表示"),
    ("SQL_ASCII", "LATIN1", "LATIN1", "société"),
], ids=lambda text: text if text.isascii() else "")
def test_names_and_values_survive_any_encodings(server, database_in, bound, stored, hers, his,
                                                word):
    alice, bob = (server.connect(database=database_in(stored), client_encoding=encoding)
                  for encoding in (hers, his))
    if bound:
        ask(alice, "SELECT set_config($1, $2, false)", f"app.{word}", word)
    else:
        ask(alice, f"SET app.{word} = '{word}'")
    read = f"SELECT nullif(current_setting('app.{word}', true), '')"
    with swap(alice, bob):
        assert (ask(bob, read), ask(alice, read)) == (None, word)


@pytest.mark.parametrize("stored", ["UTF8", "LATIN1"])
def test_value_survives_an_encoding_that_cannot_show_it(server, database_in, stored):
    alice, bob = (server.connect(database=database_in(stored), client_encoding="UTF8")
                  for _ in range(2))
    for sql in ("SET app.société = 'été'", "SET client_encoding = KOI8R" if stored == "UTF8"
                else "SET client_encoding = SQL_ASCII", NOTHING):
        alice.run(sql)
    with swap(alice, bob):
        alice.run("SET client_encoding = UTF8")
        assert alice.value("SHOW app.société") == "été"


def test_routine_with_a_name_outside_ascii_is_known_in_any_encoding(server, db):
    define(db, function("entrée()", "SET app.société = 'été'"))
    alice, bob = server.connect(client_encoding="LATIN1"), server.connect()
    ask(alice, "SELECT entrée()")
    read = "SELECT nullif(current_setting('app.société', true), '')"
    with swap(alice, bob):
        assert (ask(bob, read), ask(alice, read)) == (None, "été")


@one_backend
@each("login", {"option": {"options": "-c temp_buffers=64MB"},
                "parameter": {"temp_buffers": "64MB"}})
@pytest.mark.parametrize("early", [False, True], ids=["logs in after", "logs in before"])
def test_start_up_temp_buffers_on_a_backend_that_had_a_temporary_table(server, login, early):
    alice = server.connect(**login) if early else None
    bob = server.connect()
    bob.run(USES_A_TEMPORARY_TABLE)
    alice = alice or server.connect(**login)
    assert alice.value("SHOW temp_buffers") == "64MB"
    alice.run(USES_A_TEMPORARY_TABLE)
    alice.close()
    assert bob.value("SHOW temp_buffers") == "8MB"


@pytest.mark.parametrize("name", [b"caf\xe9", "café", b"a\x01\\'b"], ids=["LATIN1", "UTF8", "odd"])
def test_start_up_application_name_may_hold_any_byte(server, name):
    alice, bob = server.connect(application_name=name), server.connect()
    shown = alice.value("SHOW application_name")
    assert shown == alice.parameters["application_name"] and shown.isascii()
    with swap(alice, bob):
        assert alice.value("SHOW application_name") == shown


@pytest.mark.parametrize("options", ["-S 8192", "-S8192", "--work-mem=8MB",
                                     "-c work_mem=1MB -S 8192"])
def test_start_up_switch_sets_its_setting(server, options):
    alice, bob = server.connect(options=options), server.connect()
    alice.run("SET work_mem = '2MB'")
    alice.run("RESET work_mem")
    with swap(alice, bob):
        assert (alice.value("SHOW work_mem"), bob.value("SHOW work_mem")) == ("8MB", "4MB")


@pytest.mark.parametrize("name, value", [
    ("session_preload_libraries", "auto_explain"), ("local_preload_libraries", "auto_explain"),
    ("ignore_system_indexes", "on"), ("post_auth_delay", "1"), ("log_disconnections", "on")])
def test_setting_that_works_only_at_backend_start_is_refused_by_name(start_pooler, name, value):
    pooler = start_pooler()
    for login in {name: value}, {"options": f"-c {name}={value}"}:
        refusal = pooler.refusal(user="boss", **login)
        assert refusal.code == "0A000" and name in refusal.message


def test_setting_that_only_the_assumed_role_can_make_survives_a_swap(server, db):
    db.run("""CREATE SCHEMA s AUTHORIZATION r;
              CREATE TEXT SEARCH CONFIGURATION s.words (COPY = english)""")
    with undoing(db, "REVOKE r FROM other", "ALTER ROLE other INHERIT"):
        db.run("ALTER ROLE other NOINHERIT; GRANT r TO other")
        alice, bob = server.connect("other"), server.connect("other")
        alice.run("SET ROLE r")
        alice.run("SET default_text_search_config = 's.words'")
        with swap(alice, bob):
            assert alice.value("SHOW default_text_search_config") == "s.words"


@pytest.mark.parametrize("name, value, sql", [
    (name, value, sql)
    for name, value in [("work_mem", "777kB"), ("role", "r"), ("enable_sort", "off")]
    for sql in ["SELECT public.tidy()", "SELECT public.tidy_all()", "DO 'BEGIN RESET {}; END'"]
] + [("app.tenant", "7", "DO 'BEGIN RESET {}; END'")])
def test_reset_out_of_sight_returns_to_the_start_up_value(server, db, name, value, sql):
    define(db, function("tidy()", f"RESET {name}") + function("tidy_all()", "RESET ALL"))
    alice = server.connect(options=f"-c {name}={value}")
    alice.run(sql.format(name))
    assert alice.value(f"SHOW {name}") == value


def test_role_none_is_not_taken_for_a_reset(server):
    alice = server.connect(options="-c role=r")
    for sql in ("SET ROLE NONE", NOTHING):
        alice.run(sql)
        assert alice.value("SELECT current_user") == "app"


@pooled_with(pool_mode="session")
@pytest.mark.parametrize("name, value", [("role", "r"), ("enable_sort", "off")])
def test_routines_reset_in_session_mode_returns_to_the_start_up_value(server, db, name, value):
    define(db, function("tidy()", f"RESET {name}"))
    alice = server.connect(options=f"-c {name}={value}")
    alice.run("SET work_mem = 777")
    alice.run("SELECT tidy()")
    assert (alice.value(f"SHOW {name}"), alice.value("SHOW work_mem")) == (value, "777kB")


@pooled_with(pool_mode="session")
def test_restoring_in_session_mode_does_not_bring_an_earlier_role_back(server, db):
    define(db, function("tidy()", "RESET work_mem"))
    alice = server.connect(options="-c work_mem=777")
    for sql in ("SET ROLE r", NOTHING, "RESET ROLE", "SELECT tidy()"):
        alice.run(sql)
    assert (alice.value("SELECT current_user"), alice.value("SHOW work_mem")) == ("app", "777kB")


@pytest.mark.parametrize("sql", ["RESET search_path", "RESET ALL",
                                 "SET LOCAL search_path = DEFAULT"])
def test_return_to_a_start_up_path_takes_no_snapshot(server, sql):
    alice = server.connect(search_path='"$user", public')
    for step in ("SET search_path = other", "BEGIN", sql,
                 "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE"):
        alice.run(step)
    assert alice.value("SHOW search_path") == '"$user", public'
