"""Loads that pgbench cannot make: a gigabyte that nobody keeps, and idle clients.

They speak the protocol themselves, to a pooler with auth_type = trust.
"""

import socket
import struct
import time
from contextlib import ExitStack
from typing import Callable

from benchmark.endpoints import NAME, Endpoint
from benchmark.model import Metric, Sample
from toolkit.process import LOOPBACK

ROWS, ROW_BYTES = 1_000_000, 1000
ROWS_PER_COPY_MESSAGE = 8  # psql sends 8 kB at a time.
IDLE_CLIENTS = 9000


def message(kind: bytes, body: bytes) -> bytes:
    return kind + struct.pack("!I", len(body) + 4) + body


def query(sql: str) -> bytes:
    return message(b"Q", sql.encode() + b"\0")


def read_until_ready(connection: socket.socket, tag: str = "") -> None:
    """Discards the replies, of which the last must be the command tag, if one is given."""
    ready, tail = message(b"Z", b"I"), b""
    while not tail.endswith(ready):
        data = connection.recv(1 << 18)
        if not data:
            raise RuntimeError(f"connection closed after {tail!r}")
        tail = (tail + data[-300:])[-300:]
    if tag and not tail.endswith(message(b"C", tag.encode() + b"\0") + ready):
        raise RuntimeError(f"expected {tag}, and got {tail!r}")


def log_in(endpoint: Endpoint) -> socket.socket:
    connection = socket.create_connection((LOOPBACK, endpoint.port), timeout=60)
    parameters = f"user\0{NAME}\0database\0{NAME}\0\0".encode()
    connection.sendall(message(b"", struct.pack("!HH", 3, 0) + parameters))
    read_until_ready(connection)
    return connection


def connect(endpoint: Endpoint) -> socket.socket:
    """Gives a client that has run one query."""
    connection = log_in(endpoint)
    connection.sendall(query("SELECT 1"))
    read_until_ready(connection, "SELECT 1")
    return connection


def transfer(endpoint: Endpoint, move: Callable[[socket.socket], None]) -> Sample:
    with connect(endpoint) as connection:
        cpu, began = endpoint.cpu_nanoseconds(), time.monotonic()
        move(connection)
        return {Metric.BANDWIDTH: ROWS * ROW_BYTES / 1e6 / (time.monotonic() - began),
                Metric.CPU_PER_BYTE: (endpoint.cpu_nanoseconds() - cpu) / (ROWS * ROW_BYTES),
                Metric.MEMORY: endpoint.resident_bytes() / 1e6}


def large_result(endpoint: Endpoint, _seconds: int) -> Sample:
    def move(connection: socket.socket) -> None:
        connection.sendall(query(
            f"SELECT repeat('x', {ROW_BYTES}) FROM (SELECT generate_series(1, {ROWS})) AS numbers"))
        read_until_ready(connection, f"SELECT {ROWS}")

    return transfer(endpoint, move)


def large_copy(endpoint: Endpoint, _seconds: int) -> Sample:
    def move(connection: socket.socket) -> None:
        data = message(b"d", (b"x" * (ROW_BYTES - 1) + b"\n") * ROWS_PER_COPY_MESSAGE)
        connection.sendall(query("COPY sink FROM STDIN WHERE false"))
        if not connection.recv(1000).startswith(b"G"):
            raise RuntimeError("COPY did not start")
        for _ in range(ROWS // ROWS_PER_COPY_MESSAGE):
            connection.sendall(data)
        connection.sendall(message(b"c", b""))
        read_until_ready(connection, "COPY 0")

    endpoint.cluster.sql(f"SET client_min_messages = warning; SET ROLE {NAME};"
                         "CREATE TABLE IF NOT EXISTS public.sink (line text)", NAME)
    return transfer(endpoint, move)


def idle_clients(endpoint: Endpoint, _seconds: int) -> Sample:
    with ExitStack() as stack:
        for _ in range(16):  # So that what each worker allocates once is not counted.
            stack.enter_context(connect(endpoint))
        before = endpoint.resident_bytes()
        for _ in range(IDLE_CLIENTS):
            stack.enter_context(connect(endpoint))
        after = endpoint.resident_bytes()
    return {Metric.CLIENT_MEMORY: (after - before) / IDLE_CLIENTS, Metric.MEMORY: after / 1e6}
