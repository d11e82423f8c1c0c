"""A cancel request that reaches the wrong copy of the pooler is forwarded."""

import shutil
import signal
from contextlib import ExitStack

import pytest

from harness.client import Client
from harness.console import ADMIN, Console
from harness.database import PASSWORD
from harness.impostors import relay_to, say_nothing, tcp_server
from harness.messages import PROTOCOL_3_0, cancel_request, query
from harness.pooler import Pooler
from toolkit.process import LOOPBACK, Daemon, free_port, wait_until

HAPROXY = """
defaults
    mode tcp
    timeout connect 5s
    timeout client 60s
    timeout server 60s
listen poolers
    bind 127.0.0.1:{}
    balance roundrobin
    server one 127.0.0.1:{}
    server two 127.0.0.1:{}
"""


@pytest.fixture
def start_peer(binary, db):
    with ExitStack() as stack:
        def start(peer_id, peers, **settings):
            pooler = Pooler(binary, db, peer_id=peer_id, **settings)
            with pooler.config.open("a") as config:
                config.write("[peers]\n" + "".join(f"{n} = {to}\n" for n, to in peers.items()))
            stack.callback(pooler.start().stop)
            return pooler

        yield start


def at(port):
    return f"host={LOOPBACK} port={port}"


def key_of_peer(number):
    return bytes(4) + (number << 2).to_bytes(2, "big") + bytes(2)


@pytest.mark.parametrize("version", [PROTOCOL_3_0, PROTOCOL_3_0 + 2])
def test_through_haproxy(start_peer, db, tmp_path, workers, version):
    front, *ports = free_port(), free_port(), free_port()
    peers = {1: at(ports[0]), 16383: f"host=localhost port={ports[1]}"}
    for number, port in zip(peers, ports):
        start_peer(number, peers, port=port, workers=workers)
    (tmp_path / "haproxy.cfg").write_text(HAPROXY.format(front, *ports))
    haproxy = Daemon([shutil.which("haproxy") or "/usr/sbin/haproxy", "-db", "-f", "haproxy.cfg"],
                     tmp_path / "haproxy.log")
    try:
        haproxy.wait_for_port(front)
        # The first may swap turns with the probe of the port.
        clients = [Client(LOOPBACK, front).log_in({"user": "app", "database": "app"}, PASSWORD,
                                                  version) for _ in range(3)][1:]
        assert clients[0].key[4:6] != clients[1].key[4:6]
        # Round-robin sends one of each client's two cancels to the wrong copy.
        for client in (clients[0], clients[0], clients[1], clients[1]):
            client.send(query("SELECT pg_sleep(60)"))
            db.wait_for_sleepers()
            client.cancel()
            assert client.until().codes == ["57014"]
    finally:
        # A background job inherits an ignored SIGINT, and HAProxy installs no handler for it.
        haproxy.stop(signal.SIGTERM)


def test_over_a_unix_socket_and_with_a_wrong_key(start_peer, db):
    owner = start_peer(1, {})
    other = start_peer(2, {1: f"host={owner.folder} port={owner.port}"})
    client, messenger = owner.connect(), other.connect()
    client.send(query("SELECT pg_sleep(60)"))
    db.wait_for_sleepers()
    messenger.cancel(client.key[:-1] + bytes([client.key[-1] ^ 1]))
    assert client.is_silent()
    messenger.cancel(client.key)
    assert client.until().codes == ["57014"]


def test_loop_ends_after_three_hops(start_peer):
    port = free_port()
    with tcp_server(relay_to(port)) as loop:
        start_peer(1, {2: at(loop.port)}, port=port).connect().cancel(key_of_peer(2))
        assert loop.accepted == 3


def test_pool_size_bounds_a_silent_peer(start_peer, workers):
    with tcp_server(say_nothing) as silent:
        pooler = start_peer(1, {2: at(silent.port) + " pool_size=2", 3: at(free_port())},
                            admin_users=ADMIN, cancel_wait_timeout=1.5, workers=workers)
        requests = [pooler.open() for _ in range(6)]
        for request in requests:
            request.send(cancel_request(key_of_peer(2)))
        wait_until(lambda: silent.accepted == 2, "two requests")
        assert requests[-1].is_silent(0.3) and silent.accepted == 2
        counts = Console(pooler).one("PEER_POOLS", peer_id=2)
        assert (counts["sv_active_cancel"], counts["cl_waiting_cancel_req"]) == (2, 4)
        pooler.connect().cancel(key_of_peer(3))
        assert [request.until_closed() for request in requests] == [[]] * 6
        pooler.open().send(cancel_request(key_of_peer(2)))
