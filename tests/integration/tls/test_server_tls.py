"""TLS towards the server. The oracle for each sslmode is libpq on a direct connection."""

import os
import subprocess

import pytest

from harness.certificates import Authority
from harness.database import PASSWORD
from harness.impostors import SSL_REQUEST, relay_to, say_nothing, tcp_server, tls_relay_to
from harness.messages import query
from harness.replies import ServerError
from toolkit.cluster import Cluster, system_tool
from toolkit.process import clean_environment, free_port, wait_until

MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]
USERS = ["either", "only_tls", "only_plain", "by_cert"]
OWN_ROW = "FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
IS_TLS = f"SELECT ssl {OWN_ROW}"


@pytest.fixture(scope="module")
def secure(pytestconfig):
    cluster = Cluster(pytestconfig.getoption("pg_bindir"), hba=[
        "hostnossl all only_tls all reject", "hostssl all only_plain all reject",
        "hostssl all by_cert all cert", "hostnossl all by_cert all reject"])
    trusted = Authority(cluster.folder, "trusted")
    cluster.authorities = {"ca": trusted.cert, None: None,
                           "stranger": Authority(cluster.folder, "stranger").cert}
    cluster.pair, cluster.other_pair = trusted.issue(), trusted.issue("/CN=by_cert")
    os.chown(cluster.pair.key, cluster.folder.stat().st_uid, -1)
    cluster.settings += ["ssl=on", f"ssl_cert_file={cluster.pair.cert}",
                         f"ssl_key_file={cluster.pair.key}", f"ssl_ca_file={trusted.cert}"]
    with cluster:
        cluster.sql("".join(f"CREATE ROLE {user} LOGIN SUPERUSER PASSWORD '{PASSWORD}';"
                            for user in USERS) +
                    f"CREATE ROLE app LOGIN PASSWORD '{PASSWORD}'; CREATE DATABASE app")
        yield cluster


def through(pooler, sql=IS_TLS, **login):
    try:
        return pooler.connect(**login).value(sql)
    except ServerError:
        return "refused"


def with_libpq(**options):
    text = " ".join(f"{key}='{value}'" for key, value in {
        "dbname": "app", "password": PASSWORD, "gssencmode": "disable", **options}.items())
    done = subprocess.run([system_tool("psql"), "-XAtwc", IS_TLS, text], capture_output=True,
                          text=True, env=clean_environment())
    return done.stdout.strip() if done.returncode == 0 else "refused"


@pytest.mark.parametrize("mode, issuer", [
    *((mode, "ca") for mode in MODES), ("require", None),
    *((mode, "stranger") for mode in MODES[3:])])
def test_sslmode_means_what_it_does_in_libpq(start_pooler, secure, db, mode, issuer):
    ca_file = secure.authorities[issuer]
    targets = [("localhost", secure.port, user) for user in USERS] + [
        ("127.0.0.1", secure.port, "either"), (secure.folder, secure.port, "either"),
        ("127.0.0.1", db.cluster.port, "boss")]
    databases = {}
    for number, (host, port, user) in enumerate(targets):
        place = f"host={host} port={port} dbname=app"
        databases[f"pooled{number}"] = place
        databases[f"asked{number}"] = (
            f"{place} auth_user={user} user={user} "
            f"auth_query='SELECT $1::text, ''{PASSWORD}'' || left(ssl::text, 1) {OWN_ROW}'")
    pooler = start_pooler(databases=databases, secrets=dict.fromkeys([*USERS, "boss"], PASSWORD),
                          server_tls_sslmode=mode, server_tls_ca_file=ca_file)
    for number, (host, port, user) in enumerate(targets):
        expected = with_libpq(host=host, port=port, user=user, sslmode=mode,
                              sslrootcert=ca_file or secure.folder / "missing")
        assert through(pooler, user=user, database=f"pooled{number}") == expected, targets[number]
        assert through(pooler, user="guest", password=PASSWORD + expected[0],
                       database=f"asked{number}") == expected, targets[number]


def test_client_certificate_protocols_and_ciphers(start_pooler, secure):
    cipher = "ECDHE-ECDSA-CHACHA20-POLY1305"
    pooler = start_pooler(
        databases={"app": f"port={secure.port}"},
        secrets={"by_cert": "unused"}, auth_user="by_cert", server_tls_sslmode="require",
        server_tls_cert_file=secure.other_pair.cert,
        server_tls_key_file=secure.other_pair.key,
        server_tls_protocols="tlsv1.2", server_tls_ciphers=cipher)
    pooler.connect()
    assert through(pooler, "SELECT user", user="by_cert", password="unused") == "by_cert"
    assert secure.sql("SELECT version, cipher, count(*) FROM pg_stat_ssl WHERE ssl "
                      "AND client_dn = '/CN=by_cert' GROUP BY 1, 2") == f"TLSv1.2|{cipher}|3"


def test_failed_handshake_falls_back_only_for_prefer(start_pooler, secure):
    for mode, expected in [("prefer", "f"), ("require", "refused")]:
        pooler = start_pooler(databases={"app": f"port={secure.port}"}, server_tls_sslmode=mode,
                              server_tls_protocols="tlsv1.2", server_tls_ciphers="AES128-SHA")
        assert through(pooler) == expected


def test_wrong_password_is_not_hidden_by_the_fallback(start_pooler, secure):
    pooler = start_pooler(databases={"app": f"port={secure.port} user=only_tls password=wrong"})
    assert pooler.refusal().code == "28P01"


@pytest.mark.parametrize("answer, cause", [(b"SR\0\0\0\x08\0\0\0\0", "unencrypted data"),
                                           (b"E\0\0\0\x0cMforged\0\0", "with an error")])
def test_bytes_in_the_clear_are_refused(start_pooler, answer, cause):
    def serve(connection):
        connection.recv(len(SSL_REQUEST))
        connection.sendall(answer)
        say_nothing(connection)

    with tcp_server(serve) as server:
        message = start_pooler(databases={"app": f"port={server.port}"}).refusal().message
    assert cause in message and "forged" not in message


def test_cancel_is_encrypted_and_keeps_the_backend(start_pooler, secure):
    sent = []
    with tcp_server(relay_to(secure.port, up=lambda data: sent.append(data) or data)) as relay:
        client = start_pooler(databases={"app": f"port={relay.port}"}).connect()
        pid = client.backend_pid()
        client.send(query("SELECT pg_sleep(60)"))
        wait_until(lambda: secure.sql("SELECT 1 FROM pg_stat_activity "
                                      "WHERE wait_event = 'PgSleep'"), "the query to start")
        client.cancel()
        assert client.until().codes == ["57014"]
        assert client.backend_pid() == pid
        assert sent.count(SSL_REQUEST) == relay.accepted == 2


def test_scram_is_bound_to_the_channel(start_pooler, secure):
    with tcp_server(tls_relay_to(secure.port, *secure.other_pair)) as middle:
        pooler = start_pooler(databases={"app": f"port={middle.port}"},
                              server_tls_sslmode="require")
        assert "channel binding check failed" in pooler.refusal().message


def test_database_url(start_pooler, secure):
    url = f"postgres://app:{PASSWORD.replace(' ', '%20')}@localhost:{secure.port}/app"
    for mode, issuer, expected in [("disable", "ca", "f"), ("verify-full", "ca", "t"),
                                   ("require", "stranger", "refused")]:
        port, options = free_port(), f"sslmode={mode}&sslrootcert={secure.authorities[issuer]}"
        pooler = start_pooler(port=port, arguments=[], environment={
            "DATABASE_URL": f"{url}?{options}", "PGENCORE_LISTEN_PORT": str(port),
            "PGENCORE_UNIX_SOCKET_DIR": ""})
        assert through(pooler) == expected
