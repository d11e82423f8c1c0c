"""The HTTP endpoint, and Prometheus's own tools against it and against the console."""

import subprocess
from contextlib import closing

import pytest
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_pgbouncer_exporter import collectors, utils

from harness.client import open_socket
from harness.console import WATCHER, fetch, samples, start_operated
from harness.database import PASSWORD
from toolkit.process import LOOPBACK

POOL = 'database="app",user="app"'


def scrape(pooler):
    status, page = fetch(pooler.http_port, "/metrics")
    assert status == 200
    checked = subprocess.run(["promtool", "check", "metrics"], input=page, text=True,
                             capture_output=True)
    assert checked.returncode == 0, checked.stderr
    return samples(page)


def test_metrics_say_what_happened(start_pooler, workers):
    pooler = start_operated(start_pooler, workers=workers, retry_max_attempts=3)
    client = pooler.connect()
    client.run("""CREATE FUNCTION clash() RETURNS int LANGUAGE plpgsql
        AS $$ BEGIN RAISE EXCEPTION 'clash' USING ERRCODE = '40P01'; END $$""")
    client.attempt("SELECT clash()")
    client.run("SELECT pg_sleep(0.3)")
    client.run("LISTEN news")
    pooler.console.wait_for("PINS")
    found = scrape(pooler)
    assert {f"pgencore_retries_total{{{POOL}}}": 3,
            f'pgencore_retry_give_ups_total{{{POOL},reason="attempts"}}': 1,
            f'pgencore_pins{{{POOL},reason="listen"}}': 1,
            f'pgencore_backends{{{POOL},state="active"}}': 1,
            'pgencore_query_duration_seconds_count{database="app"}': 4,
            'pgencore_query_duration_seconds_bucket{database="app",le="+Inf"}': 4,
            "pgencore_workers": workers}.items() <= found.items()
    assert found['pgencore_query_duration_seconds_bucket{database="app",le="0.25"}'] < 4
    assert found['pgencore_transaction_duration_seconds_sum{database="app"}'] >= 0.29


@pytest.mark.parametrize("count", [1, 4])
def test_handovers_are_counted(start_pooler, count):
    pooler = start_operated(start_pooler, workers=count, default_pool_size=1)
    for client in [pooler.connect() for _ in range(4)]:
        client.run("SELECT 1")
    assert (scrape(pooler)['pgencore_handovers_total{database="app"}'] > 0) == (count > 1)


def test_names_stay_text_and_stay_apart(start_pooler):
    pooler = start_operated(start_pooler, databases={"*": "dbname=app"})
    names = {'a"\\\n}': r'a\"\\\n}', b"\xff": "\ufffdFF", b"\xfe": "\ufffdFE", "é": "é",
             "\ufffdFF": "\ufffdEF\ufffdBF\ufffdBDFF"}
    for name in names:
        pooler.connect(database=name)
    found = scrape(pooler)
    for label in names.values():
        assert found[f'pgencore_clients{{database="{label}",user="app",state="active"}}'] == 1
    pooler.console.one("POOLS", database="\ufffdFF")


def test_bad_requests_are_refused(start_pooler):
    pooler = start_operated(start_pooler)
    assert fetch(pooler.http_port, "/other")[0] == 404
    with open_socket(LOOPBACK, pooler.http_port) as silent:
        for request in (b"POST /metrics HTTP/1.1\r\n\r\n", b"\xff\0\r\n\r\n",
                        b"GET /metrics HTTP/1.1\r\nX: " + b"x" * 9000 + b"\r\n\r\n",
                        b"GET /metrics HTTP/1.1\r\nContent-Length: 99\r\n\r\n"):
            with open_socket(LOOPBACK, pooler.http_port) as connection:
                connection.sendall(request)
                assert connection.recv(100).split()[1] >= b"400"
        assert fetch(pooler.http_port, "/healthz") == (200, "ok\n")
        assert silent.recv(1) == b""


def test_collectors_of_debians_exporter(start_pooler, workers, monkeypatch):
    """It names two columns as PgBouncer no longer does, so those are given today's names."""
    pooler = start_operated(start_pooler, workers=workers)
    client = pooler.connect()
    client.run("SELECT 1")
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    renamed = {"total_requests": "total_query_count", "reserve_pool": "reserve_pool_size"}
    registry = CollectorRegistry()
    with closing(utils.get_connection(WATCHER, pooler.port, LOOPBACK)) as connection:
        registry.register(collectors.ListsCollector(connection))
        for kind in (collectors.StatsCollector, collectors.PoolsCollector,
                     collectors.DatabasesCollector):
            collector = kind(None, connection)
            collector.metrics = {renamed.get(key, key): text for key, text in kind.metrics.items()}
            registry.register(collector)
        found = samples(generate_latest(registry).decode())
    assert {f"pgbouncer_active_clients{{{POOL}}}": 1, "pgbouncer_used_clients": 3,
            'pgbouncer_requests_total{database="app"}': 1,
            'pgbouncer_pool_size{database="app"}': 10}.items() <= found.items()
