"""Logins and transports, on the client's side and on the backend's."""

import struct

import pytest

from harness.database import METHOD_USERS, PASSWORD
from harness.login import md5_secret
from harness.messages import message, query, startup, string
from toolkit.process import free_port


@pytest.mark.parametrize("auth_type, secret, method", [
    ("trust", "plain", "trust"), ("plain", "plain", "password"), ("plain", "md5", "password"),
    ("plain", "scram", "password"), ("md5", "plain", "md5"), ("md5", "md5", "md5"),
    ("md5", "scram", "scram-sha-256"), ("scram-sha-256", "plain", "scram-sha-256"),
    ("scram-sha-256", "scram", "scram-sha-256"),
])
def test_client_methods(start_pooler, db, auth_type, secret, method):
    user = "by_trust"
    secrets = {"plain": PASSWORD, "md5": md5_secret(user, PASSWORD),
               "scram": db.value(f"SELECT rolpassword FROM pg_authid WHERE rolname = '{user}'")}
    pooler = start_pooler(auth_type=auth_type, secrets={user: secrets[secret]})
    client = pooler.connect(user)
    assert (client.login.method, client.value("SELECT current_user")) == (method, user)
    if method != "trust":
        assert pooler.refusal(user=user, password="wrong").code == "28P01"
    assert PASSWORD not in pooler.log()


@pytest.mark.parametrize("method, user", METHOD_USERS.items())
def test_backend_methods(pooler, direct, method, user):
    assert direct.connect(user).login.method == method
    assert pooler.connect(user).value("SELECT current_user") == user


@pytest.mark.parametrize("user, auth_type", [("by_md5", "md5"), ("by_scram", "scram-sha-256")])
def test_hashed_secret_is_enough_for_every_reconnection(start_pooler, db, user, auth_type):
    secret = db.value(f"SELECT rolpassword FROM pg_authid WHERE rolname = '{user}'")
    client = start_pooler(auth_type=auth_type, secrets={user: secret}).connect(user)
    first = client.backend_pid()
    db.kill_backends()
    assert client.is_silent()
    assert client.backend_pid() != first


@pytest.mark.parametrize("arguments", [{"password": "wrong"}, {"user": "stranger"}])
def test_wrong_password_and_unknown_user_look_alike(pooler, direct, arguments):
    assert pooler.refusal(**arguments) == direct.refusal(**arguments)


def test_unknown_database(start_pooler):
    assert start_pooler(databases={"app": ""}).refusal(database="second").code == "3D000"
    assert start_pooler().refusal(database="missing").code == "3D000"


def test_server_refusal_keeps_its_sqlstate(start_pooler):
    pooler = start_pooler(databases={"app": "user=app password=stale"})
    assert pooler.refusal().code == "28P01"


def test_entry_names_its_own_database_and_user(start_pooler):
    pooler = start_pooler(databases={"alias": f"dbname=second user=other password='{PASSWORD}'"})
    client = pooler.connect(database="alias")
    assert client.run("SELECT current_database(), session_user").rows == [("second", "other")]


def test_known_startup_parameters_need_no_backend(start_pooler, workers):
    pooler = start_pooler(workers=workers, default_pool_size=1)
    first = pooler.connect(DateStyle="german")
    first.take_backend()
    for _ in range(8):
        assert pooler.connect(DateStyle="german").parameters == first.parameters


def test_ipv6_and_unix_clients(start_pooler):
    pooler = start_pooler(listen_addr="127.0.0.1,::1")
    for host in ("::1", str(pooler.folder)):
        assert pooler.connect(host=host).value("SELECT 1") == "1"


def test_ipv6_unix_and_named_backends(start_pooler, db):
    hosts = {"six": "::1", "unix": db.cluster.folder, "named": "localhost"}
    pooler = start_pooler(databases={name: f"host={at} dbname=app" for name, at in hosts.items()})
    seen = [pooler.connect(database=name).value("SELECT inet_server_addr()") for name in hosts]
    assert seen in (["::1", None, "127.0.0.1"], ["::1", None, "::1"])


@pytest.mark.parametrize("minor, options", [(9, {}), (0, {"_pq_.x": "1"}), (9, {"_pq_.x": "1"})])
def test_protocol_negotiation(pooler, minor, options):
    client = pooler.connect(version=3 << 16 | minor, **options)
    offer, = client.greeting.of("v")
    assert client.greeting.kinds[0] == "v"
    agreed = 3 << 16 | min(minor, 2)
    assert offer == struct.pack("!II", agreed, len(options)) + b"_pq_.x\0" * len(options)
    assert client.value("SELECT 1") == "1"


@pytest.mark.parametrize("minor, key_size", [(0, 4), (1, 4), (2, 32)])
def test_cancel_key_fits_the_protocol(pooler, db, minor, key_size):
    client = pooler.connect(version=3 << 16 | minor)
    assert (client.greeting.of("v"), len(client.key) - 4) == ([], key_size)
    client.send(query("SELECT pg_sleep(20)"))
    db.wait_for_sleepers()
    client.cancel(client.key[:8] if key_size > 4 else client.key + bytes(28))
    client.cancel(client.key[:-2] + bytes([client.key[-2] ^ 1]) + client.key[-1:])
    assert client.is_silent()
    client.cancel()
    assert client.until().codes == ["57014"]


def test_replication_parameter_is_checked(pooler, direct):
    assert pooler.refusal(replication="maybe") == direct.refusal(replication="maybe")


def test_login_that_outlasts_a_password_change_fails(start_pooler):
    pooler = start_pooler(auth_type="plain")
    clients = {user: pooler.open() for user in ("app", "other")}
    for user, client in clients.items():
        client.send(startup({"user": user, "database": "app"}))
        client.until("R")
    (pooler.folder / "users.txt").write_text(f'"app" "new"\n"other" "{PASSWORD}"\n')
    pooler.hang_up()
    for client in clients.values():
        client.send(message("p", string(PASSWORD)))
    assert clients["app"].until_closed().codes == ["28P01"]
    assert clients["other"].until().codes == []


def test_pass_through_survives_a_reload(start_pooler, db):
    verifier = db.value("SELECT rolpassword FROM pg_authid WHERE rolname = 'app'")
    pooler = start_pooler(secrets={"app": verifier})
    client = pooler.connect()
    pooler.hang_up()
    db.kill_backends()
    assert client.is_silent()
    assert client.value("SELECT 1") == "1"


@pytest.mark.parametrize("settings, warning", [
    ({}, "an md5 hash can never log in"),
    ({"auth_type": "trust"}, "a SCRAM verifier can never log in"),
    ({"auth_user": "app"}, 'auth_user "app" is a hash'),
    ({"databases": {"app": "user=app"}}, "until that user has logged in"),
])
def test_useless_secret_is_reported_at_load(start_pooler, db, settings, warning):
    secrets = {"app": db.value("SELECT rolpassword FROM pg_authid WHERE rolname = 'app'"),
               "other": md5_secret("other", PASSWORD)}
    pooler = start_pooler(secrets=secrets, **settings)
    pooler.wait_for_log(warning)
    assert not any(secret in pooler.log() for secret in secrets.values())


def test_newer_major_version_is_refused(pooler):
    assert pooler.refusal(version=4 << 16).code == "0A000"


def test_encryption_requests_are_declined(pooler):
    client = pooler.open()
    for code in (5680, 5679):
        client.send(message("", struct.pack("!HH", 1234, code)))
        assert client.receive(1) == b"N"
    assert client.log_in({"user": "app", "database": "app"}, PASSWORD).value("SELECT 1") == "1"


def test_query_in_place_of_a_password(pooler, db):
    client = pooler.open()
    client.send(startup({"user": "app"}))
    client.until("R")
    client.send(query("INSERT INTO t VALUES (1)"))
    assert client.until_closed().codes == ["08P01"]
    assert db.numbers() == []


def test_database_url_is_a_whole_configuration(start_pooler, direct):
    port = free_port()
    pooler = start_pooler(arguments=[], port=port, environment={
        "DATABASE_URL": direct.url(), "PGENCORE_LISTEN_PORT": str(port),
        "PGENCORE_UNIX_SOCKET_DIR": str(direct.database.cluster.folder)})
    assert pooler.connect().value("SELECT current_database()") == "app"
    assert pooler.refusal(password="wrong").code == "28P01"


def test_auth_type_any(start_pooler):
    pooler = start_pooler(auth_type="any", admin_users="chief",
                          databases={"app": "user=app", "second": ""})
    assert pooler.connect("whoever", password=None).value("SELECT current_user") == "app"
    assert pooler.refusal(database="second").code == "28000"
    visitor = pooler.connect("whoever", "pgbouncer", None)
    assert visitor.run("SHOW VERSION").rows and visitor.attempt("RELOAD").codes
    assert pooler.connect("chief", "pgbouncer", None).run("RELOAD").of("C") == ["RELOAD"]


def test_owner_needs_a_password_outside_the_console(pooler):
    assert pooler.refusal(user="pgencore", host=str(pooler.folder)).code == "28P01"
