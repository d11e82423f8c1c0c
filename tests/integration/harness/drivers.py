"""One interface over the Python drivers, each used through its own API with default settings.

Driver(url, isolation)      a connection, with that level for all its transactions
run(sql, *integers)         in autocommit unless a transaction is open; %s marks a parameter
batch(sql, integers)        one execution for each, inside a transaction
stream(sql)                 reads a query's first column through a cursor on the server
transaction(isolation, deferrable), savepoint()     context managers
two_phase(name)             a transaction that ends prepared, until commit_prepared(name)
"""

import asyncio
import itertools
import re
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import asyncpg
import django.conf
import django.db
import django.db.transaction
import psycopg
import psycopg2
import sqlalchemy
import sqlalchemy.ext.asyncio
import sqlalchemy.util

django.conf.settings.configure(USE_TZ=True)
DEFERRABLE = "READ ONLY DEFERRABLE"


class Result(NamedTuple):
    cells: list
    count: int


def result(rows, count):
    return Result([str(cell) for row in rows for cell in row], count)


def sqlstate(error):
    """Looks through the exceptions in which a framework wraps its driver's."""
    if error is None:
        return None
    return (getattr(error, "sqlstate", None) or getattr(error, "pgcode", None)
            or sqlstate(error.__cause__))


def numbered(sql, prefix):
    numbers = itertools.count(1)
    return re.sub("%s", lambda _: f"{prefix}{next(numbers)}", sql)


def modes(isolation, deferrable):
    return f"ISOLATION LEVEL {isolation} {DEFERRABLE if deferrable else ''}" if isolation else ""


class Driver:
    """What a driver has no call for is written in SQL, as its users would."""

    def value(self, sql, *parameters):
        cell, = self.run(sql, *parameters).cells
        return cell

    @contextmanager
    def two_phase(self, name):
        self.run("BEGIN")
        yield
        self.run(f"PREPARE TRANSACTION '{name}'")

    def commit_prepared(self, name):
        self.run(f"COMMIT PREPARED '{name}'")


class DbApi(Driver):
    def run(self, sql, *parameters):
        with self.connection.cursor() as cursor:
            cursor.execute(sql, parameters or None)
            return result(cursor.fetchall() if cursor.description else [], cursor.rowcount)

    def batch(self, sql, values):
        with self.connection.cursor() as cursor:
            cursor.executemany(sql, [[value] for value in values])

    def stream(self, sql):
        with self.transaction(), self.connection.cursor("stream") as cursor:
            cursor.execute(sql)
            return result(cursor, 0).cells

    @contextmanager
    def two_phase(self, name):
        self.connection.autocommit = False
        self.connection.tpc_begin(name)
        yield
        self.connection.tpc_prepare()

    def commit_prepared(self, name):
        self.connection.tpc_commit()
        self.connection.autocommit = True

    def close(self):
        self.connection.close()


class Psycopg2(DbApi):
    def __init__(self, url, isolation=None):
        self.connection = psycopg2.connect(url)
        self.isolation = isolation or "default"
        self._leave_transaction()

    def _leave_transaction(self):
        self.connection.set_session(self.isolation, "default", "default", autocommit=True)

    @contextmanager
    def transaction(self, isolation=None, deferrable=False):
        self.connection.set_session(isolation, deferrable or None, deferrable or None, False)
        try:
            with self.connection:
                yield
        finally:
            self._leave_transaction()

    @contextmanager
    def savepoint(self):
        self.run("SAVEPOINT s")
        try:
            yield
        except psycopg2.Error:
            self.run("ROLLBACK TO s; RELEASE s")
            raise
        self.run("RELEASE s")


class Psycopg3(DbApi):
    def __init__(self, url, isolation=None):
        self.connection = psycopg.connect(url, autocommit=True)
        self.isolation = isolation

    @contextmanager
    def transaction(self, isolation=None, deferrable=False):
        name = (isolation or self.isolation or "").upper().replace(" ", "_")
        self.connection.isolation_level = psycopg.IsolationLevel[name] if name else None
        self.connection.read_only = self.connection.deferrable = deferrable or None
        with self.connection.transaction():
            yield

    def savepoint(self):
        return self.connection.transaction()


class Psycopg3Pipeline(Psycopg3):
    """Inside a transaction a query is answered after a Flush, and a write after a Sync."""

    in_pipeline = False

    def run(self, sql, *parameters):
        if self.in_pipeline and sql.startswith("SELECT"):
            rows = self.connection.execute(sql, parameters or None).fetchall()
            return result(rows, len(rows))
        with self.connection.pipeline():
            cursor = self.connection.execute(sql, parameters or None)
        return result(cursor.fetchall() if cursor.description else [], cursor.rowcount)

    @contextmanager
    def transaction(self, isolation=None, deferrable=False):
        with self.connection.pipeline(), super().transaction(isolation, deferrable):
            self.in_pipeline = True
            try:
                yield
            finally:
                self.in_pipeline = False

    def stream(self, sql):
        """A pipeline cannot hold a cursor, so this is libpq's single-row mode."""
        return result(self.connection.cursor().stream(sql), 0).cells


class Asyncpg(Driver):
    def __init__(self, url, isolation=None):
        self.loop = asyncio.new_event_loop()
        self.wait = self.loop.run_until_complete
        settings = {"default_transaction_isolation": isolation} if isolation else None
        self.connection = self.wait(asyncpg.connect(url, server_settings=settings))

    def run(self, sql, *parameters):
        if sql.startswith("SELECT"):
            rows = self.wait(self.connection.fetch(numbered(sql, "$"), *parameters))
            return result(rows, len(rows))
        count = self.wait(self.connection.execute(numbered(sql, "$"), *parameters)).split()[-1]
        return result([], int(count) if count.isdigit() else -1)

    def batch(self, sql, values):
        self.wait(self.connection.executemany(numbered(sql, "$"), [[value] for value in values]))

    def stream(self, sql):
        async def rows():
            return [row async for row in self.connection.cursor(sql)]

        with self.transaction():
            return result(self.wait(rows()), 0).cells

    @contextmanager
    def transaction(self, isolation=None, deferrable=False):
        block = self.connection.transaction(isolation=isolation and isolation.replace(" ", "_"),
                                            readonly=deferrable, deferrable=deferrable)
        self.wait(block.start())
        try:
            yield
        except BaseException:
            self.wait(block.rollback())
            raise
        self.wait(block.commit())

    savepoint = transaction

    def close(self):
        self.wait(self.connection.close())
        self.loop.close()


class SqlAlchemy(Driver):
    """Each transaction checks a connection out of the engine's own pool."""

    scheme = "postgresql+psycopg2"
    create_engine = staticmethod(sqlalchemy.create_engine)

    def __init__(self, url, isolation=None):
        options = {"isolation_level": isolation.upper()} if isolation else {}
        self.engine = self.create_engine(url.replace("postgres", self.scheme, 1), future=True,
                                         **options)
        self.connection = None

    def call(self, function, *arguments):
        return function(*arguments)

    @contextmanager
    def _checked_out(self, **options):
        self.connection = self.call(self.engine.execution_options(**options).connect)
        try:
            yield
        finally:
            self.call(self.connection.close)
            self.connection = None

    @contextmanager
    def _block(self, begin):
        block = self.call(begin)
        try:
            yield
        except BaseException:
            self.call(block.rollback)
            raise
        self.call(block.commit)

    def _execute(self, sql, parameters):
        return self.call(self.connection.execute, sqlalchemy.text(numbered(sql, ":p")), parameters)

    def run(self, sql, *parameters):
        if not self.connection:
            with self._checked_out(isolation_level="AUTOCOMMIT"):
                return self.run(sql, *parameters)
        rows = self._execute(sql, {f"p{n}": value for n, value in enumerate(parameters, 1)})
        return result(rows if rows.returns_rows else [], rows.rowcount)

    def batch(self, sql, values):
        self._execute(sql, [{"p1": value} for value in values])

    def stream(self, sql):
        with self._checked_out(stream_results=True):
            return self.call(lambda: result(self.connection.execute(sqlalchemy.text(sql)), 0).cells)

    @contextmanager
    def transaction(self, isolation=None, deferrable=False):
        options = {"isolation_level": isolation.upper()} if isolation else {}
        if deferrable:
            options.update(postgresql_readonly=True, postgresql_deferrable=True)
        with self._checked_out(**options), self._block(self.connection.begin):
            yield

    def savepoint(self):
        return self._block(self.connection.begin_nested)

    @contextmanager
    def two_phase(self, name):
        self.connection = self.engine.connect()
        self.prepared = self.connection.begin_twophase(name)
        yield
        self.prepared.prepare()

    def commit_prepared(self, name):
        self.prepared.commit()
        self.connection.close()
        self.connection = None

    def close(self):
        self.call(self.engine.dispose)


class SqlAlchemyAsync(SqlAlchemy):
    """AsyncConnection runs each of Connection's methods in a greenlet, and so does this."""

    scheme = "postgresql+asyncpg"
    two_phase, commit_prepared = Driver.two_phase, Driver.commit_prepared

    def create_engine(self, url, **options):
        self.loop = asyncio.new_event_loop()
        return sqlalchemy.ext.asyncio.create_async_engine(url, **options).sync_engine

    def call(self, function, *arguments):
        return self.loop.run_until_complete(sqlalchemy.util.greenlet_spawn(function, *arguments))

    def close(self):
        super().close()
        self.loop.close()


def django_database(url):
    parts = urlsplit(url)
    return {"ENGINE": "django.db.backends.postgresql", "NAME": parts.path[1:],
            "USER": parts.username, "PASSWORD": unquote(parts.password), "HOST": parts.hostname,
            "PORT": parts.port}


class Django(DbApi):
    """Django keeps connections by thread and alias, so each is used where it was made."""

    two_phase, commit_prepared = Driver.two_phase, Driver.commit_prepared

    def __init__(self, url, isolation=None):
        levels = {"read committed": 1, "repeatable read": 2, "serializable": 3}
        options = {"isolation_level": levels[isolation]} if isolation else {}
        handler = django.db.ConnectionHandler(
            {"default": {**django_database(url), "OPTIONS": options}})
        self.alias = f"client{id(self)}"
        self.connection = django.db.connections[self.alias] = handler["default"]

    def stream(self, sql):
        with self.connection.chunked_cursor() as cursor:
            cursor.execute(sql)
            return result(cursor, 0).cells

    @contextmanager
    def transaction(self, isolation=None, deferrable=False):
        with django.db.transaction.atomic(self.alias):
            if isolation:
                self.run(f"SET TRANSACTION {modes(isolation, deferrable)}")
            yield

    savepoint = transaction
