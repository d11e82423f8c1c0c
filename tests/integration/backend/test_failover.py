"""Pools follow the roles of their hosts, and the addresses of their names."""

import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.console import start_operated
from harness.impostors import dns_server, relay_to, say_nothing, tcp_server
from harness.messages import query
from harness.replicas import SECOND_LOOPBACK, Primary, Standby
from harness.versions import skip_without_role_reports
from toolkit.cluster import system_tool
from toolkit.process import LOOPBACK, clean_environment, free_port, wait_until

PORT = "SELECT inet_server_port()"
CHECKS = "application_name = 'pgencore role check'"


def pair_of(config):
    with Primary(config.getoption("pg_bindir")) as primary, Standby(primary) as standby:
        yield primary, standby


@pytest.fixture(scope="module")
def steady(pytestconfig):
    """A primary and its standby, which a test leaves as they were."""
    yield from pair_of(pytestconfig)


@pytest.fixture
def pair(pytestconfig):
    yield from pair_of(pytestconfig)


@pytest.fixture
def start(start_pooler):
    def start(servers, attrs="any", entry="", **settings):
        hosts = ",".join(LOOPBACK for _ in servers)
        ports = ",".join(str(getattr(server, "port", server)) for server in servers)
        return start_pooler(
            databases={"app": f"host={hosts} port={ports} target_session_attrs={attrs} {entry}"},
            **{"host_check_interval": 0.1, **settings})

    return start


def ports_in_use(pooler, count=4):
    clients = [pooler.connect() for _ in range(count)]
    for client in clients:
        client.take_backend()
    ports = [int(client.value(PORT)) for client in clients]
    for client in clients:
        client.release_backend()
    return sorted(ports)


def wait_for_port(client, server):
    wait_until(lambda: int(client.value(PORT)) == server.port, "the pool to follow")


def verifier_of(primary):
    """As auth_file's content, it leaves libpq no password."""
    return {"app": primary.sql("SELECT rolpassword FROM pg_authid WHERE rolname = 'app'")}


def without_role_reports(data):
    return data.replace(b"in_hot_standby", b"in_older_times")


@pytest.mark.parametrize("attrs, index", [("primary", 0), ("read-write", 0), ("standby", 1),
                                          ("read-only", 1), ("prefer-standby", 1)])
@pytest.mark.parametrize("change", [bytes, without_role_reports])
def test_new_backends_have_the_role(start, steady, attrs, index, change):
    with tcp_server(relay_to(steady[0].port, down=change)) as first, \
            tcp_server(relay_to(steady[1].port, down=change)) as second:
        pooler = start([free_port(), first, second], attrs, host_check_interval=0)
        assert ports_in_use(pooler) == [steady[index].port] * 4


def test_no_host_has_the_role(start, steady):
    primary, standby = steady
    assert "it is a standby" in start([standby], "primary").refusal().message
    assert ports_in_use(start([free_port(), primary], "prefer-standby"), 1) == [primary.port]


def test_load_balance_hosts(start, steady):
    ports = [server.port for server in steady]
    assert ports_in_use(start(steady)) == sorted(ports * 2)
    sticky = start([free_port(), *steady], entry="load_balance_hosts=disable")
    assert ports_in_use(sticky) == ports[:1] * 4


def test_silent_host_is_waited_for_once(start, steady):
    with tcp_server(say_nothing) as silent:
        pooler = start([silent, steady[0]], server_connect_timeout=0.5, host_check_interval=0)
        assert ports_in_use(pooler, 6) == [steady[0].port] * 6
        assert silent.accepted == 1


def test_backends_leave_a_host_that_goes_silent(start, steady):
    is_cut = False
    with tcp_server(relay_to(steady[0].port, up=lambda data: b"" if is_cut else data)) as first:
        pooler = start([first, steady[1]], entry="load_balance_hosts=disable",
                       server_connect_timeout=0.5)
        client = pooler.connect()
        wait_for_port(client, steady[0])
        is_cut = True
        pooler.wait_for_log("its server does not answer")
        assert int(client.value(PORT)) == steady[1].port


def test_role_checks_end_with_the_pool(start, steady):
    wait_until(lambda: steady[1].count(CHECKS) == 0, "earlier checks to end")
    pooler = start(steady, "primary", server_idle_timeout=1)
    pooler.connect()
    wait_until(lambda: steady[1].count(CHECKS) == 1, "the checks to begin")
    wait_until(lambda: steady[1].count(CHECKS) == 0, "the checks to end")


def test_pause_leaves_the_server_no_connection(start_pooler, steady):
    primary, ours = steady[0], "usename IN ('app', 'other')"
    pooler = start_operated(
        start_pooler, host_check_interval=0.1, auth_user="app", auth_query="SELECT $1::text, 'pw'",
        databases={"app": f"port={primary.port} user=app target_session_attrs=primary"})
    pooler.connect(user="guest", password="pw")
    wait_until(lambda: primary.count(ours) == 3, "a backend, a look-up and a check")
    pooler.console.run("PAUSE app")
    wait_until(lambda: primary.count(ours) == 0, "all three to close")


def test_client_that_is_read_only_does_not_move_the_pool(start, steady):
    client = start(steady, "read-write").connect()
    pid = client.backend_pid()
    client.run("SET default_transaction_read_only = on")
    time.sleep(0.4)
    assert client.backend_pid() == pid


@pytest.mark.parametrize("has_password", [True, False])
def test_demotion_to_read_only(start, pair, has_password):
    primary, standby = pair
    if not has_password:
        skip_without_role_reports(primary)
    pooler = start(pair, "read-write", secrets=None if has_password else verifier_of(primary))
    client, busy = pooler.connect(), pooler.connect()
    busy.take_backend()
    client.run("INSERT INTO t VALUES (1)")
    primary.set_read_only("on")
    pooler.wait_for_log("no longer suits")
    assert int(busy.value(PORT)) == primary.port
    busy.run("COMMIT")
    client.send(query("INSERT INTO t VALUES (2)"))
    assert client.is_silent(0.5)
    standby.promote()
    assert client.until().codes == []
    assert int(busy.value(PORT)) == standby.port


def test_switchover_is_unseen_between_transactions(start, pair, workers):
    primary, standby = pair
    pooler = start(pair, "primary", workers=workers)
    clients = [pooler.connect() for _ in range(6)]
    for number, client in enumerate(clients):
        client.run(f"SET app.number = {number}")
        client.run("SELECT 1")  # By now the pooler has read the setting back.
    primary.stop()
    for client in clients:
        client.send(query("INSERT INTO t VALUES (current_setting('app.number')::int)"))
    assert clients[0].is_silent(3.5)
    standby.promote()
    assert [client.until().codes for client in clients] == [[]] * 6
    assert standby.sql("SELECT n FROM t ORDER BY n", "app").split() == list("012345")


def pgbench(pooler, script, seconds):
    return subprocess.run(
        [system_tool("pgbench"), "-n", "-c8", f"-T{seconds}", "-f-", pooler.url()], input=script,
        text=True, capture_output=True, env=clean_environment(), timeout=60)


def test_promotion_under_writes(start, pair):
    """Only a client whose statement was running as the primary stopped may see an error."""
    primary, standby = pair
    pooler = start(pair, "primary", workers=2)
    with ThreadPoolExecutor() as threads:
        load = threads.submit(pgbench, pooler,
                              "INSERT INTO t VALUES (inet_server_port());\n\\sleep 20 ms", 5)
        wait_until(lambda: int(primary.sql("SELECT count(*) FROM t", "app")) > 100, "the load")
        primary.stop()
        standby.promote()
    done = load.result()
    lost = len(set(re.findall(r"client (\d+) (?:script \d+ )?aborted", done.stderr)))
    counted = int(re.search(r"actually processed: (\d+)", done.stdout)[1])
    assert lost < 8 and "read-only" not in done.stderr and "cannot connect" not in done.stderr
    assert counted <= int(standby.sql("SELECT count(*) FROM t", "app")) <= counted + lost
    assert standby.sql("SELECT count(DISTINCT n) FROM t", "app") == "2"


@pytest.mark.parametrize("has_password", [True, False])
def test_promotion_under_reads(start, pair, has_password):
    primary, standby = pair
    if not has_password:
        skip_without_role_reports(primary)
    with Standby(primary) as spare, ThreadPoolExecutor() as threads:
        pooler = start([primary, standby, spare], "standby", "load_balance_hosts=disable",
                       workers=2, secrets=None if has_password else verifier_of(primary))
        load = threads.submit(pgbench, pooler, "BEGIN;\nSELECT count(*) FROM t;\nEND;", 3)
        wait_until(lambda: standby.count("application_name = 'pgbench'") > 1, "the load")
        standby.promote()
        wait_until(lambda: standby.count(f"usename = 'app' AND NOT {CHECKS}") == 0, "the move")
        assert load.result().returncode == 0, load.result().stderr
        assert set(ports_in_use(pooler)) == {spare.port}


def test_new_clients_get_the_current_in_hot_standby(start, pair):
    skip_without_role_reports(pair[1])
    pooler = start(pair[1:])
    assert pooler.connect().parameters["in_hot_standby"] == "on"
    pair[1].promote()
    wait_until(lambda: pooler.connect().parameters["in_hot_standby"] == "off", "the new value")
    assert pooler.clients[0].value("SELECT 1") == "1"
    assert pooler.clients[0].parameters["in_hot_standby"] == "off"


def test_prefer_standby_returns_to_it(start, pair):
    primary, standby = pair
    client = start(pair, "prefer-standby", server_login_retry=0.3).connect()
    wait_for_port(client, standby)
    standby.stop()
    assert int(client.value(PORT)) == primary.port
    standby.start()
    wait_for_port(client, standby)


@pytest.fixture
def named(start_pooler, steady, tmp_path):
    with dns_server(tmp_path, LOOPBACK) as dns:
        yield dns, start_pooler(
            databases={"app": f"host=db.test port={steady[0].port}"}, default_pool_size=1,
            resolv_conf=dns.resolv_conf, dns_max_ttl=0.2, server_connect_timeout=1)


def test_busy_pool_leaves_an_old_address(named):
    dns, pooler = named
    clients = [pooler.connect(), pooler.connect()]
    ask = query("SELECT host(inet_server_addr()), pg_sleep(0.02)")

    def has_moved():
        """One client always waits while the other runs, so the backend is never idle."""
        clients.reverse()
        clients[0].send(ask)
        return clients[1].until().checked().rows[0][0] == SECOND_LOOPBACK

    clients[0].send(ask)
    assert not has_moved()
    dns.address = SECOND_LOOPBACK
    wait_until(has_moved, "the pool to move")


def test_answer_that_never_comes(named, steady):
    dns, pooler = named
    dns.address = None
    assert "did not resolve" in pooler.refusal().message
    dns.address = LOOPBACK
    wait_until(lambda: subprocess.call([system_tool("psql"), "-Xqc", "", pooler.url()],
                                       env=clean_environment()) == 0, "another try")
    dns.address, asked = None, dns.questions
    wait_until(lambda: dns.questions > asked, "a refresh")
    kill = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'"
    wait_until(lambda: not steady[0].sql(kill), "the backend to exit")
    assert pooler.connect().value("SELECT host(inet_server_addr())") == LOOPBACK
