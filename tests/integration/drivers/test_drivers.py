"""Real programs and drivers, with their default settings."""

import asyncio
import io
from concurrent.futures import ThreadPoolExecutor

import asyncpg
import psycopg
import psycopg2
import pytest

from harness.versions import skip_if_newer_than

CLIENTS = 8


@pytest.fixture
def small_pool(start_pooler, workers):
    return start_pooler(workers=workers, default_pool_size=3)


def in_parallel(function, count=CLIENTS):
    with ThreadPoolExecutor(count) as threads:
        return list(threads.map(function, range(count)))


def test_psql(pooler, direct):
    script = ("BEGIN;\nCOPY t FROM STDIN;\n1\n2\n\\.\n\\d t\n\\set FETCH_COUNT 1\n"
              "SELECT * FROM t;\nROLLBACK;\n\\encoding LATIN1\n\\encoding\n")
    through, expected = (server.tool("psql", "-Xv", "ON_ERROR_STOP=1", stdin=script)
                         for server in (pooler, direct))
    assert through == expected
    assert "COPY 2" in through


@pytest.mark.parametrize("mode", ["simple", "extended", "prepared"])
def test_pgbench(pooler, db, mode):
    pooler.tool("pgbench", "--initialize")
    output = pooler.tool("pgbench", "-M", mode, "-c", 200, "-j", 2, "-t", 5)
    assert "processed: 1000/1000" in output
    sums, = db.run("""SELECT (SELECT sum(abalance) FROM pgbench_accounts),
        (SELECT sum(tbalance) FROM pgbench_tellers), (SELECT sum(bbalance) FROM pgbench_branches),
        (SELECT sum(delta) FROM pgbench_history)""").rows
    assert len(set(sums)) == 1
    assert db.value("SELECT count(*) FROM pgbench_history") == "1000"
    assert len(db.backends()) <= 10


def test_psycopg2(small_pool, db):
    def work(number):
        connection = psycopg2.connect(small_pool.url())
        level = ("repeatable read", "read committed")[number % 2]
        connection.set_session(isolation_level=level)
        for _ in range(10):
            with connection, connection.cursor() as cursor:
                cursor.copy_from(io.StringIO(f"{number}\n"), "t")
                cursor.execute("SHOW transaction_isolation")
                assert cursor.fetchone() == (level,)
        with connection, connection.cursor("named") as cursor:
            cursor.execute("SELECT n FROM t WHERE n = %s", [number])
            assert list(cursor) == [(number,)] * 10
        connection.close()

    in_parallel(work)
    assert len(db.numbers()) == CLIENTS * 10


def test_psycopg3(small_pool, db):
    def work(number):
        with psycopg.connect(small_pool.url()) as connection:
            for n in range(20):  # The driver prepares a statement after five uses.
                row = connection.execute(f"SELECT {number}, %s", [n]).fetchone()
                assert row == (number, n)
                connection.commit()
            with connection.pipeline():
                connection.cursor().executemany("INSERT INTO t VALUES (%s)", [[number]] * 10)
            connection.commit()
            with pytest.raises(psycopg.errors.DivisionByZero):
                connection.execute("SELECT 1 / 0")
            connection.rollback()

    in_parallel(work)
    assert db.numbers() == sorted(list(range(CLIENTS)) * 10)


def test_asyncpg(small_pool, db):
    async def work(pool, number):
        async with pool.acquire() as connection:
            prepared = await connection.prepare(f"SELECT {number} + $1::int")
            for n in range(10):
                assert await prepared.fetchval(n) == number + n
            async with connection.transaction(isolation="repeatable_read"):
                await connection.copy_records_to_table("t", records=[(number,)])
                rows = connection.cursor("SELECT generate_series(1, 5)", prefetch=2)
                assert [row[0] async for row in rows] == [1, 2, 3, 4, 5]

    async def main():
        async with asyncpg.create_pool(small_pool.url()) as pool:
            await asyncio.gather(*(work(pool, number) for number in range(30)))

    asyncio.run(main())
    assert db.numbers() == list(range(30))


@pytest.mark.parametrize("jobs", [1, 3])
def test_dump_and_restore(pooler, db, tmp_path, jobs):
    skip_if_newer_than("pg_dump", db.cluster)
    client = pooler.connect()
    client.run("CREATE SCHEMA shop")
    for n in range(4):
        client.run(f"CREATE TABLE shop.t{n} (id serial PRIMARY KEY, note text);"
                   f"INSERT INTO shop.t{n} (note) SELECT 'é' || generate_series(1, 500)")
    state = ("SELECT name, setting FROM pg_settings UNION ALL "
             "SELECT name, statement FROM pg_prepared_statements WHERE from_sql ORDER BY 1")
    contents = " UNION ALL ".join(f"TABLE shop.t{n}" for n in range(4)) + " ORDER BY 1"
    before = client.run(state).rows, client.run(contents).rows
    pooler.tool("pg_dump", "-Fd", "-j", jobs, "-n", "shop", "-f", tmp_path / "dump")
    client.run("DROP SCHEMA shop CASCADE")
    pooler.tool("pg_restore", "--exit-on-error", "-j", jobs, "-d", "app", tmp_path / "dump")
    for pid in db.backends():
        with client.holding_last_backend(pid):
            assert (client.run(state).rows, client.run(contents).rows) == before
