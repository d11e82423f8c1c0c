"""Protocol 3.2 and direct TLS, through the libpq that lies beside a PostgreSQL 18 server."""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from ctypes import c_char_p, c_int, c_void_p

import pytest

from harness.tls import tls_settings
from toolkit.process import LOOPBACK

SIGNATURES = {
    "PQconnectdb": (c_void_p, c_char_p), "PQerrorMessage": (c_char_p, c_void_p),
    "PQfinish": (None, c_void_p), "PQfullProtocolVersion": (c_int, c_void_p),
    "PQsslAttribute": (c_char_p, c_void_p, c_char_p), "PQexec": (c_void_p, c_void_p, c_char_p),
    "PQgetvalue": (c_char_p, c_void_p, c_int, c_int), "PQclear": (None, c_void_p),
    "PQresultErrorField": (c_char_p, c_void_p, c_int), "PQcancelCreate": (c_void_p, c_void_p),
    "PQcancelBlocking": (c_int, c_void_p), "PQcancelFinish": (None, c_void_p),
}


@pytest.fixture(scope="module")
def pq(pytestconfig):
    bindir = pytestconfig.getoption("pg_bindir")
    if not bindir or not (path := bindir.resolve().parent / "lib/libpq.so.5.18").exists():
        pytest.skip("needs the --pg-bindir of a PostgreSQL 18 that has its own libpq")
    library = ctypes.CDLL(path)
    for name, (returned, *taken) in SIGNATURES.items():
        getattr(library, name).restype, getattr(library, name).argtypes = returned, taken
    return library


@contextmanager
def connected(pq, url):
    connection = pq.PQconnectdb(url.encode())
    try:
        assert pq.PQerrorMessage(connection) == b""
        yield connection
    finally:
        pq.PQfinish(connection)


def outcome(pq, connection, sql):
    """The SQLSTATE, or else the first value."""
    result = pq.PQexec(connection, sql.encode())
    text = pq.PQresultErrorField(result, ord("C")) or pq.PQgetvalue(result, 0, 0)
    pq.PQclear(result)
    return text


@pytest.mark.parametrize("protocol, number", [("3.0", 30000), ("3.2", 30002)])
@pytest.mark.parametrize("negotiation", [None, "postgres", "direct"])
def test_login_query_and_cancel(pq, start_pooler, authority, db, negotiation, protocol, number):
    pooler = start_pooler(workers=2, **tls_settings(authority.issue(), "allow"))
    security = (f"sslnegotiation={negotiation}&sslmode=verify-full&sslrootcert={authority.cert}"
                "&channel_binding=require" if negotiation else "sslmode=disable")
    url = (f"{pooler.url()}?host=localhost&hostaddr={LOOPBACK}&gssencmode=disable&{security}"
           f"&min_protocol_version={protocol}&max_protocol_version={protocol}")
    with connected(pq, url) as connection, ThreadPoolExecutor(1) as threads:
        assert pq.PQfullProtocolVersion(connection) == number
        assert pq.PQsslAttribute(connection, b"alpn") == (negotiation and b"postgresql")
        cancel = pq.PQcancelCreate(connection)
        sleeper = threads.submit(outcome, pq, connection, "SELECT pg_sleep(30)")
        db.wait_for_sleepers()
        assert pq.PQcancelBlocking(cancel)
        pq.PQcancelFinish(cancel)
        assert sleeper.result() == b"57014"
        assert outcome(pq, connection, "SELECT current_user") == b"app"
