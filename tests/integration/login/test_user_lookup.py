"""Logins of users who are not in auth_file, set up as docs/security.md says."""

import re
import struct
import time
from pathlib import Path

import pytest

from harness.database import PASSWORD
from harness.messages import message, startup, string
from harness.tls import outcome, tls_settings

MANUAL = (Path(__file__).parents[3] / "docs" / "security.md").read_text()


@pytest.fixture
def start_looking_up(start_pooler, db):
    db.cluster.sql(re.search(r"```sql\n(.*?)```", MANUAL, re.S)[1], "app")
    db.run(f"CREATE ROLE doomed LOGIN PASSWORD '{PASSWORD}'")
    manual = dict(re.findall(r"^(auth_user|auth_query) = (.*)$", MANUAL, re.M))
    yield lambda **settings: start_pooler(
        secrets={"pgencore_auth": "change me"}, **{"auth_dbname": "app", **manual, **settings})
    db.run("DROP OWNED BY pgencore_auth; DROP ROLE pgencore_auth")


def test_lookup_role_can_do_nothing_else(start_looking_up, direct):
    pooler = start_looking_up()
    assert pooler.connect("doomed", "second").value("SELECT current_user") == "doomed"
    assert pooler.refusal(user="boss").code == "28P01"
    looker = direct.connect("pgencore_auth", password="change me")
    assert looker.attempt("SELECT * FROM pg_authid").codes == ["42501"]
    assert direct.connect().attempt("SELECT pgencore_auth.lookup('app')").codes == ["42501"]


@pytest.mark.parametrize("change", [
    "ALTER ROLE doomed VALID UNTIL '2001-01-01'", "ALTER ROLE doomed NOLOGIN",
    "ALTER ROLE doomed PASSWORD 'new'", "ALTER ROLE doomed PASSWORD NULL", "DROP ROLE doomed"])
@pytest.mark.parametrize("default_query", [False, True])
def test_changed_role_is_refused_while_its_pool_is_warm(start_looking_up, start_pooler, db, change,
                                                        default_query):
    pooler = (start_pooler(auth_user="boss", secrets={"boss": PASSWORD}) if default_query
              else start_looking_up())
    assert pooler.connect("doomed").value("SELECT 1") == "1"
    db.run(change)
    assert pooler.refusal(user="doomed").code == "28P01"


def test_pass_through_survives_reconnects_reloads_and_a_new_password(start_looking_up, db):
    pooler = start_looking_up(workers=2)
    client = pooler.connect("doomed")

    def works_on_a_new_backend():
        db.kill_backends("usename = 'doomed'")
        return client.is_silent() and client.value("SELECT 1") == "1"

    assert works_on_a_new_backend()
    pooler.hang_up()
    assert pooler.refusal(user="doomed", password="wrong").code == "28P01"
    assert works_on_a_new_backend()
    db.run("ALTER ROLE doomed PASSWORD 'new'")
    pooler.connect("doomed", password="new")
    assert works_on_a_new_backend()
    assert not re.search(f"{PASSWORD}|change me|SCRAM-SHA-256\\$", pooler.log())


@pytest.mark.parametrize("auth_type", ["plain", "md5", "scram-sha-256"])
def test_unknown_user_looks_like_a_wrong_password(start_looking_up, auth_type):
    pooler = start_looking_up(auth_type=auth_type)

    def experience(user):
        error = pooler.refusal(user=user, password="wrong")
        requests = pooler.clients[-1].greeting.of("R")
        return error.code, error.message.replace(user, ""), [(r[:4], len(r)) for r in requests]

    assert experience("doomed") == experience("nobody") == experience("x'); DROP TABLE t; --")


def test_slow_login_is_checked_again(start_looking_up, db):
    pooler = start_looking_up(auth_type="plain")
    clients = {user: pooler.open() for user in ("doomed", "app")}
    for user, client in clients.items():
        client.send(startup({"user": user, "database": "app"}))
        client.until("R")
    db.run("ALTER ROLE doomed NOLOGIN")
    time.sleep(2.1)
    for client in clients.values():
        client.send(message("p", string(PASSWORD)))
    assert clients["doomed"].until_closed().codes == ["28P01"]
    assert clients["app"].until().codes == []


def test_one_negotiation(start_looking_up):
    client = start_looking_up().connect("doomed", version=3 << 16 | 9, **{"_pq_.x": "1"})
    assert client.greeting.of("v") == [struct.pack("!II", 3 << 16 | 2, 1) + b"_pq_.x\0"]


def test_failed_lookup_tells_only_the_log_why(start_looking_up):
    pooler = start_looking_up(auth_query="SELECT * FROM hidden_name($1)")
    error = pooler.refusal(user="doomed")
    assert error.code == "08006" and "hidden_name" not in error.message
    pooler.wait_for_log("hidden_name")


def test_certificate_login_of_a_role_with_no_password(start_looking_up, db, authority):
    pooler = start_looking_up(
        auth_type="cert", databases={"app": f"user=app password='{PASSWORD}'"},
        **tls_settings(authority.issue(), "verify-full", client_tls_ca_file=authority.cert))
    pair = authority.issue("/CN=doomed")
    db.run("ALTER ROLE doomed PASSWORD NULL")
    assert outcome(pooler, pair, user="doomed") == "tls"
    db.run("ALTER ROLE doomed NOLOGIN")
    assert "certificate authentication failed" in outcome(pooler, pair, user="doomed")


def test_input_ahead_of_a_login_is_bounded(start_looking_up):
    client = start_looking_up(auth_query="SELECT $1, pg_sleep(1)::text").open()
    client.send(startup({"user": "doomed", "database": "app"}), bytes(40_000))
    assert client.until_closed().error.message == "too much input before login"


def test_clients_may_leave_during_a_lookup(start_looking_up):
    pooler = start_looking_up(workers=2)
    for _ in range(20):
        client = pooler.open()
        client.send(startup({"user": "doomed", "database": "app"}))
        client.close()
    assert pooler.connect("doomed").value("SELECT 1") == "1"
