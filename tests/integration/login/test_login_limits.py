"""What a connection can cost before it has logged in, and running out of descriptors."""

import resource
import struct

import pytest

from harness.messages import startup
from harness.replies import ServerError
from harness.tls import SSL_REQUEST, tls_settings
from toolkit.process import wait_until


def limit_descriptors(pooler, count):
    pid = pooler.daemon.process.pid
    _, hard = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (count, hard))


def admitted(pooler):
    try:
        return pooler.connect()
    except ServerError as error:
        assert error.report.code == "53300"
    except ConnectionError:
        pass
    return None


def test_oversized_login_messages_are_refused_on_sight(pooler):
    client = pooler.open()
    client.send(struct.pack("!I", 10001))
    assert client.until_closed().codes == ["08P01"]
    client = pooler.open()
    client.send(startup({"user": "app"}), b"p" + struct.pack("!I", 1 << 20))
    assert client.until_closed().codes == ["08P01"]


def test_deadline_covers_every_stage(start_pooler, authority):
    pooler = start_pooler(client_login_timeout=0.3, tcp_defer_accept=0,
                          **tls_settings(authority.issue(), "allow"))
    silent, asked, shaking = pooler.open(), pooler.open(), pooler.open()
    asked.send(startup({"user": "app"}))
    shaking.send(SSL_REQUEST)
    assert silent.until_closed().codes == asked.until_closed().codes == ["57014"]
    assert (shaking.receive(1), shaking.socket.recv(1)) == (b"S", b"")


def test_strangers_take_no_place_of_a_client(start_pooler):
    pooler = start_pooler(max_client_conn=1)
    for _ in range(3):
        stranger = pooler.open()
        stranger.send(startup({"user": "app"}))
        stranger.until("R")
    assert pooler.connect().value("SELECT 1") == "1"
    assert pooler.refusal().code == "53300"


@pytest.fixture
def many_descriptors():
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < 4096:
        pytest.skip("needs 4,096 descriptors")
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def test_idle_client_is_small(start_pooler, binary, many_descriptors):
    if b"__asan_init" in (program := binary.read_bytes()) or b"__tsan_init" in program:
        pytest.skip("a sanitizer pads every allocation")
    pooler = start_pooler(auth_type="trust", log_connections=0, log_disconnections=0)

    def memory_after(count):
        for _ in range(count):
            pooler.connect(application_name="shop").run("SELECT 1")
        return pooler.memory()

    before = memory_after(100)
    assert (memory_after(3000) - before) / 3000 < 900


def test_oldest_stranger_makes_room(start_pooler, many_descriptors):
    pooler = start_pooler(max_client_conn=10, listen_backlog=2000, tcp_defer_accept=0)
    client = pooler.connect()
    strangers = [pooler.open() for _ in range(1000)]
    assert pooler.connect().value("SELECT 1") == client.value("SELECT 1")
    assert strangers[0].until_closed().codes == ["53300"]
    assert strangers[1].is_silent()


def test_out_of_descriptors_the_rest_are_served(start_pooler, workers):
    pooler = start_pooler(workers=workers, tcp_defer_accept=0)
    limit_descriptors(pooler, 96)
    clients = list(iter(lambda: admitted(pooler), None))
    assert 30 < len(clients) < 96
    assert pooler.open().until_closed().error.message.endswith("file descriptors")
    assert len({client.take_backend() for client in clients[:6]}) == 6
    assert all(client.value("SELECT 1") == "1" for client in clients)
    for client in clients[6:12]:
        client.close()
    assert wait_until(lambda: admitted(pooler), "room").value("SELECT 1") == "1"


def test_strangers_give_up_their_descriptors(start_pooler):
    pooler = start_pooler(tcp_defer_accept=0)
    limit_descriptors(pooler, 64)
    strangers = [pooler.open() for _ in range(64)]
    assert admitted(pooler) is None

    def retry():
        if not strangers[0].is_silent(0.2):
            for stranger in strangers:
                stranger.close()
        return admitted(pooler)

    assert wait_until(retry, "room").value("SELECT 1") == "1"
