"""TLS between clients and the pooler."""

import asyncio
import shutil
import socket
import ssl
import subprocess

import asyncpg
import pytest

from harness.certificates import Authority
from harness.database import PASSWORD
from harness.messages import COPY_DONE, cancel_request, copy_data, query, startup
from harness.tls import SSL_REQUEST, as_app, libpq, outcome, secure, tls_settings


@pytest.fixture(scope="module")
def pair(authority):
    return authority.issue()


@pytest.fixture
def secured(start_pooler, pair):
    return start_pooler(workers=2, **tls_settings(pair))


@pytest.mark.parametrize("sslmode, without, preferring, with_tls", [
    ("disable", "plain", "plain", "does not support SSL"), ("allow", "plain", "tls", "tls"),
    ("prefer", "plain", "tls", "tls"), ("require", "SSL required", "tls", "tls"),
])
def test_modes(start_pooler, authority, pair, sslmode, without, preferring, with_tls):
    pooler = start_pooler(**tls_settings(pair, sslmode))
    assert without in outcome(pooler, sslmode="disable")
    assert outcome(pooler, sslmode="allow") == ("plain" if without == "plain" else "tls")
    assert outcome(pooler, sslmode="prefer") == preferring
    for mode in ("require", "verify-ca", "verify-full"):
        assert with_tls in outcome(pooler, sslmode=mode, sslrootcert=str(authority.cert))
    assert pooler.connect(host=str(pooler.folder)).value("SELECT 1") == "1"


@pytest.mark.parametrize("sslmode", ["verify-ca", "verify-full"])
def test_verifying_modes_need_a_good_certificate(start_pooler, authority, pair, tmp_path, sslmode):
    pooler = start_pooler(**tls_settings(pair, sslmode, client_tls_ca_file=authority.cert))
    good, foreign = authority.issue("/CN=anyone"), Authority(tmp_path, "other").issue("/CN=app")
    assert outcome(pooler, good, sslmode="require") == "tls"
    assert "password authentication" in outcome(pooler, good, sslmode="require", password="no")
    assert "certificate required" in outcome(pooler, sslmode="require")
    assert "unknown ca" in outcome(pooler, foreign, sslmode="require")
    pooler.wait_for_log("TLS handshake failed: certificate verify failed: unable to get local")


def test_auth_type_cert(start_pooler, authority, pair):
    pooler = start_pooler(auth_type="cert", **tls_settings(pair, "verify-full",
                                                           client_tls_ca_file=authority.cert))
    assert outcome(pooler, authority.issue("/CN=app"), password="unused") == "tls"
    for name, user in (("other", "app"), ("stranger", "stranger")):
        assert f'certificate authentication failed for user "{user}"' in outcome(
            pooler, authority.issue(f"/CN={name}"), user=user)
    assert pooler.refusal(host=str(pooler.folder)).code == "28000"


async def through_asyncpg(pooler, password, sslmode):
    connection = await asyncpg.connect(host="127.0.0.1", port=pooler.port, user="app",
                                       password=password, ssl=sslmode)
    try:
        return await connection.fetchval("SELECT current_user")
    finally:
        await connection.close()


@pytest.mark.parametrize("auth_type", ["plain", "md5", "scram-sha-256"])
def test_methods_with_real_clients(start_pooler, pair, auth_type):
    pooler = start_pooler(auth_type=auth_type, **tls_settings(pair, "allow"))
    for sslmode, transport in (("disable", "plain"), ("require", "tls")):
        assert outcome(pooler, sslmode=sslmode) == transport
        for wrong in ({"password": "wrong"}, {"user": "stranger"}):
            assert "password authentication failed" in outcome(pooler, sslmode=sslmode, **wrong)
        assert asyncio.run(through_asyncpg(pooler, PASSWORD, sslmode)) == "app"
        with pytest.raises(asyncpg.InvalidPasswordError):
            asyncio.run(through_asyncpg(pooler, "wrong", sslmode))
    assert "SSL connection" in pooler.tool("psql", "-Xc", r"\conninfo")


@pytest.mark.parametrize("options", [{}, {"digest": "sha384"}, {"algorithm": ("rsa:2048",)}])
def test_channel_binding(start_pooler, authority, options):
    pooler = start_pooler(**tls_settings(authority.issue(**options)))
    assert outcome(pooler, channel_binding="require") == "tls"
    assert outcome(pooler, channel_binding="disable") == "tls"
    assert "password authentication" in outcome(pooler, channel_binding="require", password="no")


def test_direct_tls_needs_alpn(secured):
    client = as_app(secure(secured.open(), direct=True, alpn="postgresql"))
    assert (client.socket.selected_alpn_protocol(), client.value("SELECT 1")) == ("postgresql", "1")
    assert secure(secured.open(), direct=True).until_closed().codes == ["08P01"]
    for direct in (True, False):
        with pytest.raises(ssl.SSLError):
            secure(secured.open(), direct=direct, alpn="h2")


def test_direct_tls_when_tls_is_off(pooler):
    with pytest.raises(OSError):
        secure(pooler.open(), direct=True, alpn="postgresql")
    pooler.wait_for_log("direct TLS, which is not on offer")


def test_plain_bytes_ahead_of_the_handshake_are_refused(secured):
    client = secured.open()
    client.send(SSL_REQUEST, startup({"user": "app"}))
    assert client.until_closed().codes == ["08P01"]

    late = secured.open()
    late.send(SSL_REQUEST)
    assert late.receive(1) == b"S"
    late.send(startup({"user": "app"}))
    assert late.socket.recv(1) in (b"", b"\x15")  # At most an alert.
    secured.wait_for_log("TLS handshake failed")


def test_no_tls_inside_tls(secured):
    client = secure(secured.open())
    client.send(SSL_REQUEST)
    assert client.until_closed().codes == ["08P01"]


@pytest.mark.parametrize("how", ["plain", "negotiated", "direct"])
def test_cancel(secured, db, how):
    client, requester = as_app(secure(secured.open())), secured.open()
    client.send(query("SELECT pg_sleep(20)"))
    db.wait_for_sleepers()
    if how != "plain":
        secure(requester, direct=how == "direct", alpn="postgresql")
    requester.send(cancel_request(client.key))
    assert requester.until_closed() == []
    assert client.until().codes == ["57014"]


def test_large_data_both_ways(secured):
    with libpq(secured) as connection:
        text = "0123456789abcdef" * 400_000
        assert connection.execute("SELECT %s::text", [text]).fetchone() == (text,)
    client = as_app(secure(secured.open()))
    client.send(query("COPY t FROM STDIN"), *[copy_data("7\n" * 5000)] * 40, COPY_DONE)
    assert client.until().of("C") == ["COPY 200000"]


def test_last_words_arrive_over_tls(secured, db):
    client = as_app(secure(secured.open()))
    client.take_backend()
    db.kill_backends()
    assert client.until_closed().codes == ["57P01"]


def test_corrupt_record_ends_only_its_connection(secured):
    client, bystander = as_app(secure(secured.open())), as_app(secure(secured.open()))
    socket.socket.send(client.socket, b"\x17\x03\x03\x00\x20" + bytes(32))
    with pytest.raises(ssl.SSLError):
        client.read()
    secured.wait_for_log("TLS error")
    assert bystander.value("SELECT 1") == "1"


def test_no_session_tickets(secured):
    for newest in (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3):
        assert not as_app(secure(secured.open(), newest=newest)).socket.session.has_ticket


def test_protocols_and_ciphers(start_pooler, pair):
    old = ssl.TLSVersion.TLSv1_2
    pooler = start_pooler(**tls_settings(pair, client_tls_protocols="tlsv1.3",
                                         client_tls13_ciphers="TLS_CHACHA20_POLY1305_SHA256"))
    assert secure(pooler.open()).socket.cipher()[0] == "TLS_CHACHA20_POLY1305_SHA256"
    with pytest.raises(ssl.SSLError):
        secure(pooler.open(), newest=old)
    pooler = start_pooler(**tls_settings(pair, client_tls_protocols="tlsv1.2",
                                         client_tls_ciphers="ECDHE-ECDSA-AES128-GCM-SHA256"))
    assert secure(pooler.open()).socket.cipher()[:2] == ("ECDHE-ECDSA-AES128-GCM-SHA256", "TLSv1.2")


def test_dheparams(start_pooler, authority):
    cipher = "DHE-RSA-AES128-GCM-SHA256"
    if subprocess.run(["openssl", "ciphers", cipher], capture_output=True).returncode:
        pytest.skip("this system's OpenSSL has no DHE cipher suite")
    settings = tls_settings(authority.issue(algorithm=("rsa:2048",)), client_tls_ciphers=cipher)
    options = {"newest": ssl.TLSVersion.TLSv1_2, "ciphers": cipher}
    assert as_app(secure(start_pooler(**settings).open(), **options)).status == "I"
    with pytest.raises(ssl.SSLError):
        secure(start_pooler(client_tls_dheparams="none", **settings).open(), **options)


def test_ecdhcurve(start_pooler, pair):
    pooler = start_pooler(**tls_settings(pair, client_tls_ecdhcurve="secp521r1"))
    shown = subprocess.run(["openssl", "s_client", "-brief", "-alpn", "postgresql", "-connect",
                            f"127.0.0.1:{pooler.port}"], input="", capture_output=True, text=True)
    assert "secp521r1" in shown.stderr


@pytest.mark.parametrize("setting, cause", [
    ({"client_tls_ciphers": "nonsense"}, "no cipher match"),
    ({"client_tls_ecdhcurve": "nonsense"}, "unknown ecdhcurve"),
    ({"client_tls_key_file": "missing.key"}, "missing.key: No such file"),
    ({"client_tls_ca_file": "missing.crt"}, "missing.crt: No such file"),
])
def test_bad_settings_stop_the_start(start_pooler, pair, setting, cause):
    with pytest.raises(RuntimeError, match=cause):
        start_pooler(**tls_settings(pair, **setting))


@pytest.mark.parametrize("reloads", [True, False])
def test_replaced_certificates(start_pooler, authority, reloads):
    live, fresh, stray = (authority.issue() for _ in range(3))
    pooler = start_pooler(workers=2, **tls_settings(live))

    def in_use():
        return ssl.DER_cert_to_PEM_cert(secure(pooler.open()).socket.getpeercert(True))

    early, halfway = as_app(secure(pooler.open())), secure(pooler.open())
    original = live.cert.read_text()
    shutil.copy(stray.key, live.key)
    if reloads:
        pooler.hang_up()
    pooler.wait_for_log("the old certificates stay in force: the key")
    assert in_use() == original

    shutil.copy(fresh.key, live.key)
    shutil.copy(fresh.cert, live.cert)
    if reloads:
        pooler.hang_up()
    else:
        pooler.wait_for_log("loaded the new certificates")
    assert in_use() == in_use() == fresh.cert.read_text()
    assert outcome(pooler, channel_binding="require") == "tls"
    assert early.value("SELECT 1") == as_app(halfway).value("SELECT 1") == "1"


def test_console_shows_a_clients_tls(secured):
    client = as_app(secure(secured.open()))
    owner = secured.connect("pgencore", "pgencore", None, host=str(secured.folder))
    shown = f"TLSv1.3/{client.socket.cipher()[0]}/ECDH="
    assert sum(shown in str(row) for row in owner.run("SHOW CLIENTS").rows) == 1
