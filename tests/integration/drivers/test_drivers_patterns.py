"""The patterns that applications use, through every driver, with many clients on a small pool."""

import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial

import pytest

from harness import drivers
from harness.database import Database, make_cluster
from harness.drivers import sqlstate
from harness.pooler import Pooler
from harness.runtimes import JAVA, PROGRAMS, Remote, bridge, node_script

CLIENTS, POOL_SIZE, ACCOUNTS = 6, 3, 4
LEVELS = ("serializable", "repeatable read", "read committed")
PYTHON = {"psycopg2": drivers.Psycopg2, "psycopg3": drivers.Psycopg3,
          "psycopg3-pipeline": drivers.Psycopg3Pipeline, "asyncpg": drivers.Asyncpg,
          "sqlalchemy": drivers.SqlAlchemy, "sqlalchemy-async": drivers.SqlAlchemyAsync,
          "django": drivers.Django}
BRIDGES = {"pgjdbc": "java", "node-postgres": "node", "postgres.js": "node"}
SCHEMA = f"""SET LOCAL ROLE app;
    CREATE TABLE account (id int PRIMARY KEY, balance int DEFAULT 0, version int DEFAULT 0);
    INSERT INTO account SELECT generate_series(1, {ACCOUNTS})"""
LEVEL = "SELECT current_setting('transaction_isolation')"
BALANCE = "SELECT balance FROM account WHERE id = %s"
ADD = "UPDATE account SET balance = balance + %s WHERE id = %s"
INSERT = "INSERT INTO t VALUES (%s)"


@pytest.fixture(scope="module")
def shared_database(pytestconfig):
    cluster = make_cluster(pytestconfig.getoption("pg_bindir"))
    cluster.settings.append("max_prepared_transactions=20")
    with cluster:
        yield Database(cluster)


@pytest.fixture(scope="module")
def java():
    with bridge([*JAVA, PROGRAMS / "Bridge.java"]) as port:
        yield port


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    source = (PROGRAMS / "bridge.mjs").read_text()
    with bridge(node_script(source, tmp_path_factory.mktemp("node"))) as port:
        yield port


@pytest.fixture(scope="module")
def small_pool(binary, shared_database):
    """Retries have room for a slow machine."""
    pooler = Pooler(binary, shared_database, workers=2, default_pool_size=POOL_SIZE,
                    server_round_robin=1, retry_max_attempts=100, retry_timeout=60).start()
    yield pooler
    pooler.stop()


@pytest.fixture(params=[*PYTHON, *BRIDGES])
def connect(request, small_pool, db):
    """connect(isolation) is a context manager."""
    name = request.param
    driver = PYTHON.get(name) or partial(Remote, request.getfixturevalue(BRIDGES[name]), name)
    db.run(SCHEMA)
    yield lambda isolation=None: closing(driver(small_pool.url(), isolation))
    for name, in db.run("SELECT gid FROM pg_prepared_xacts").rows:
        db.run(f"ROLLBACK PREPARED '{name}'")


def crowd(connect, work, levels=(None,)):
    """Runs work(client, number) for each client at once, and returns the results."""
    def live(number):
        with connect(levels[number % len(levels)]) as client:
            return work(client, number)

    with ThreadPoolExecutor(CLIENTS) as threads:
        return list(threads.map(live, range(CLIENTS)))


@contextmanager
def tolerating(code):
    """Yields a list that gains the error, if there is one."""
    errors = []
    try:
        yield errors
    except Exception as error:
        if sqlstate(error) != code:
            raise
        errors.append(error)


@contextmanager
def failing(code):
    with tolerating(code) as errors:
        yield
    assert errors, f"no {code}"


def balances(db):
    return [int(n) for n, in db.run("SELECT balance FROM account ORDER BY id").rows]


def test_isolation_by_connection_and_by_transaction(connect):
    def work(client, number):
        for turn in range(7):
            with client.transaction():
                assert client.value(LEVEL) == LEVELS[number % 3]
            with client.transaction(LEVELS[turn % 3]):
                assert client.value(LEVEL) == LEVELS[turn % 3]

    crowd(connect, work, (*LEVELS[:2], None))


def test_serializable_read_only_deferrable(connect):
    state = f"""{LEVEL} || ' ' || current_setting('transaction_read_only') || ' '
        || current_setting('transaction_deferrable')""".replace("\n", " ")

    def work(client, number):
        for _ in range(2):
            with failing("25006"), client.transaction("serializable", deferrable=True):
                assert client.value(state) == "serializable on on"
                client.run(INSERT, -1)
            with client.transaction():
                assert client.value(state) == "read committed off off"

    crowd(connect, work)


def test_create_index_concurrently(connect, db):
    def work(client, number):
        client.run(f"CREATE TABLE own{number} AS SELECT 1 AS n")
        client.run(f"CREATE INDEX CONCURRENTLY ON own{number} (n)")
        with failing("25001"), client.transaction():
            client.run(f"CREATE INDEX CONCURRENTLY ON own{number} (n)")

    crowd(connect, work)
    assert db.value("SELECT count(*) FROM pg_index WHERE indisvalid "
                    "AND indrelid::regclass::text ~ '^own'") == str(CLIENTS)


def test_nested_savepoints_skip_duplicates(connect, db):
    def work(client, number):
        inserted = []
        for first in (0, 4):
            with client.transaction(), client.savepoint():
                for n in range(first, first + 4):
                    with tolerating("23505"), client.savepoint():
                        client.run(INSERT, n)
                        inserted.append(n)
                client.run(INSERT, -1 - number - first * CLIENTS)
        return inserted

    db.run("CREATE UNIQUE INDEX ON t (n)")
    assert sorted(sum(crowd(connect, work), [])) == list(range(8))
    assert len(db.numbers()) == 8 + 2 * CLIENTS


def test_optimistic_locking(connect, db):
    def work(client, number):
        wins = 0
        while wins < 3:
            balance, version = map(int, client.run(
                "SELECT balance, version FROM account WHERE id = %s", 1).cells)
            with client.transaction():
                wins += client.run("UPDATE account SET balance = %s, version = version + 1 "
                                   "WHERE id = 1 AND version = %s", balance + 1, version).count

    crowd(connect, work, ("repeatable read", None))
    assert balances(db)[0] == 3 * CLIENTS


def test_nowait_and_skip_locked(connect, db, direct):
    def work(client, number):
        with failing("55P03"), client.transaction():
            client.run("SELECT n FROM t WHERE n = %s FOR UPDATE NOWAIT", 0)
        taken = []
        while True:
            with client.transaction():
                jobs = client.run("SELECT n FROM t ORDER BY n LIMIT 1 FOR UPDATE SKIP LOCKED").cells
                if not jobs:
                    return taken
                taken.append(int(jobs[0]))
                assert client.run("DELETE FROM t WHERE n = %s", taken[-1]).count == 1

    db.run("INSERT INTO t SELECT generate_series(0, 40)")
    direct.connect().run("BEGIN; SELECT FROM t WHERE n = 0 FOR UPDATE")
    assert sorted(sum(crowd(connect, work), [])) == list(range(1, 41))
    assert db.numbers() == [0]


def test_advisory_locks(connect, db):
    def increment(client, account):
        client.run("UPDATE account SET balance = %s WHERE id = %s",
                   int(client.value(BALANCE, account)) + 1, account)

    def work(client, number):
        for _ in range(3):
            client.run("SELECT 1 FROM pg_advisory_lock(%s)", 1)
            increment(client, 1)
            assert client.value("SELECT pg_advisory_unlock(%s)::text", 1) == "true"
            with client.transaction():
                client.run("SELECT 1 FROM pg_advisory_xact_lock(%s)", 2)
                increment(client, 2)

    crowd(connect, work)
    assert balances(db)[:2] == [3 * CLIENTS] * 2
    assert db.value("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'") == "0"


def test_two_phase_commit(connect, db):
    def work(client, number):
        for n in range(number, 3 * CLIENTS, CLIENTS):
            with client.two_phase(f"x{n}"):
                client.run(INSERT, n)
            assert db.cluster.sql(f"SELECT gid FROM pg_prepared_xacts WHERE gid = 'x{n}'")
            client.commit_prepared(f"x{n}")

    crowd(connect, work)
    assert db.numbers() == list(range(3 * CLIENTS))


def test_batches_and_cursors(connect, db):
    def work(client, number):
        own = range(number, 300 * CLIENTS, CLIENTS)
        with client.transaction():
            client.batch(INSERT, own)
        assert client.stream(f"SELECT n FROM t WHERE mod(n, {CLIENTS}) = {number} ORDER BY n") == [
            str(n) for n in own]

    crowd(connect, work)
    assert len(db.numbers()) == 300 * CLIENTS


def transfers(connect, db, add):
    """Checks that the balances are those of the acknowledged transfers, and counts the others."""
    def work(client, number):
        generator, changes, failures = random.Random(number), [], 0
        for _ in range(8):
            pair = sorted(generator.sample(range(1, ACCOUNTS + 1), 2))
            amount = generator.randint(1, 1000)
            with tolerating("40001") as errors:
                with client.transaction():
                    add(client, -amount, pair[0])
                    add(client, amount, pair[1])
                changes += zip(pair, (-amount, amount))
            failures += len(errors)
        return changes, failures

    changes, failures = zip(*crowd(connect, work, ("serializable",)))
    assert balances(db) == [sum(amount for account, amount in sum(changes, []) if account == n)
                            for n in range(1, ACCOUNTS + 1)]
    return sum(failures)


def test_transfers_need_no_retry_loop(connect, db):
    assert transfers(connect, db, lambda client, *values: client.run(ADD, *values)) == 0


def test_transfers_that_read_first_lose_no_update(connect, db):
    def add(client, amount, account):
        client.run("UPDATE account SET balance = %s WHERE id = %s",
                   int(client.value(BALANCE, account)) + amount, account)

    assert transfers(connect, db, add) < 8 * CLIENTS


def test_conflict_is_hidden_unless_the_client_saw_the_old_value(connect, db):
    def collide(client, read):
        with client.transaction():
            # A shape of its own: the pooler has learnt that replaying the transfers is futile.
            client.value("SELECT balance AS seen FROM account WHERE id = %s", read)
            db.run("UPDATE account SET balance = balance + 100 WHERE id = 1")
            assert client.run(ADD, 1, 1).count == 1

    with connect("serializable") as client:
        for _ in range(7):  # Drivers start to use named statements on the way.
            collide(client, read=2)
            with failing("40001"):
                collide(client, read=1)
    assert balances(db)[0] == 7 * 201
