"""BEGIN is answered at once and takes no backend, yet the client cannot tell."""

import pytest

from harness.database import PASSWORD
from harness.messages import (FLUSH, PROTOCOLS, SYNC, call, describe, execute, extended, parse,
                              query, statement)
from toolkit.cluster import Cluster

MODES = ("SELECT current_setting('transaction_isolation'), "
         "current_setting('transaction_read_only'), current_setting('transaction_deferrable')")


@pytest.mark.parametrize("begin", [
    "BEGIN", "begin work;", "/* c */ BEGIN TRANSACTION -- c", "START TRANSACTION",
    "BEGIN ISOLATION LEVEL REPEATABLE READ", "BEGIN READ WRITE NOT DEFERRABLE",
    "START TRANSACTION ISOLATION LEVEL SERIALIZABLE, READ ONLY, DEFERRABLE",
    "BEGIN ISOLATION LEVEL NONSENSE", "BEGIN READ ONLY,", "BEGIN, READ ONLY", "START",
    "BEGIN; SELECT 1", "BEGIN; BEGIN",
])
def test_spellings(server, begin):
    client = server.connect()
    for first in PROTOCOLS:
        for second in PROTOCOLS:
            client.exchange(first(begin))
            assert client.exchange(second(MODES)).rows
            assert client.exchange(second("COMMIT")).status == "I"


@pytest.mark.parametrize("following", [
    "COMMIT", "ROLLBACK", "BEGIN READ ONLY", "COMMIT AND CHAIN", "", "SELEC", "SAVEPOINT a",
    "VACUUM t", "DISCARD ALL", "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "LOCK t",
])
def test_what_follows(server, following):
    client = server.connect()
    for protocol in PROTOCOLS:
        client.exchange(protocol("BEGIN ISOLATION LEVEL REPEATABLE READ"))
        client.exchange(SYNC, protocol(following))
        client.exchange(protocol(MODES))
        assert client.exchange(protocol("ROLLBACK")).status == "I"


def test_prepared_flushed_and_batched(server, db):
    client = server.connect()
    insert = "INSERT INTO t VALUES (1)"
    client.exchange(parse("BEGIN", "b"), describe("b"), SYNC)
    for batch in (call("b") + SYNC + query(insert), call("b") + extended(insert),
                  statement(insert) + call("b") + SYNC, query("BEGIN") + extended(insert)):
        assert client.exchange(batch).status == "T"
        client.run("ROLLBACK")
    client.send(statement("BEGIN"), FLUSH)
    assert client.until("C").kinds == "12nC"
    assert client.exchange(extended(insert)).status == "T"
    client.run("ROLLBACK")
    assert db.numbers() == []


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_takes_no_backend(start_pooler, workers, protocol):
    pooler = start_pooler(workers=workers, default_pool_size=1)
    alice, bob = pooler.connect(), pooler.connect()
    bob.take_backend()
    assert alice.exchange(protocol("BEGIN ISOLATION LEVEL SERIALIZABLE")).status == "T"
    bob.run("COMMIT")
    assert bob.value("SHOW transaction_isolation") == "read committed"
    assert alice.value("SHOW transaction_isolation") == "serializable"


def test_statement_does_not_run_after_its_begin_failed(start_pooler, db):
    with Cluster(db.cluster.bindir) as cluster:
        cluster.sql(f"CREATE ROLE app LOGIN PASSWORD '{PASSWORD}'")
        cluster.daemon.stop()
        (cluster.data / "standby.signal").touch()
        cluster.start()
        pooler = start_pooler(databases={"app": f"port={cluster.port} dbname=postgres"})
        client = pooler.connect()
        for first in PROTOCOLS:
            for second in PROTOCOLS:
                replies = client.exchange(first("BEGIN ISOLATION LEVEL SERIALIZABLE"))
                if replies.status == "T":  # The failure is still to come.
                    replies += client.exchange(second("SELECT 'ran'"))
                assert (replies.codes[:1], replies.rows) == (["0A000"], [])
                assert client.run("ROLLBACK").status == "I"
                assert client.value("SELECT pg_is_in_recovery()") == "t"


@pytest.mark.parametrize("use", [describe("", "P"), execute("")], ids=["Describe", "Execute"])
def test_begin_leaves_no_portal_behind(server, use):
    client = server.connect()
    client.run("BEGIN")
    assert client.exchange(use, SYNC).codes == ["34000"]
