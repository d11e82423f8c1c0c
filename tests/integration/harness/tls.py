"""TLS for the raw client, and logins through libpq."""

import ssl
import struct

import psycopg

from harness.database import PASSWORD
from harness.messages import message
from toolkit.process import LOOPBACK

SSL_REQUEST = message("", struct.pack("!HH", 1234, 5679))


def tls_settings(pair, sslmode="require", **more):
    return {"client_tls_sslmode": sslmode, "client_tls_cert_file": pair.cert,
            "client_tls_key_file": pair.key, **more}


def secure(client, direct=False, alpn=None, newest=None, ciphers=None):
    """Starts TLS on a raw client. It verifies nothing."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.maximum_version = newest or context.maximum_version
    if alpn:
        context.set_alpn_protocols([alpn])
    if ciphers:
        context.set_ciphers(ciphers)
    if not direct:
        client.send(SSL_REQUEST)
        assert client.receive(1) == b"S"
    client.socket = context.wrap_socket(client.socket)
    return client


def as_app(client):
    return client.log_in({"user": "app", "database": "app"}, PASSWORD)


def libpq(server, pair=None, **options):
    certificate = {"sslcert": str(pair.cert), "sslkey": str(pair.key)} if pair else {}
    return psycopg.connect(autocommit=True, **{
        "host": "localhost", "hostaddr": LOOPBACK, "port": server.port, "user": "app",
        "dbname": "app", "password": PASSWORD, "gssencmode": "disable", "connect_timeout": 20,
        **certificate, **options})


def outcome(server, pair=None, **options):
    """"tls" or "plain" for a login through libpq that works, and otherwise its error."""
    try:
        with libpq(server, pair, **options) as connection:
            assert connection.execute("SELECT 1").fetchone() == (1,)
            return "tls" if connection.pgconn.ssl_in_use else "plain"
    except psycopg.OperationalError as error:
        return str(error)
