"""The ways in which a statement can come to run a routine, and the means to see what that left.

A module that imports `private_server` has its `server` tests run directly and then on a pooler of
their own, which has learnt nothing from other tests. `pooled_with` gives that pooler settings.
"""

import time
from contextlib import closing, contextmanager
from typing import NamedTuple

import pytest

from harness.client import Client
from harness.database import PASSWORD
from harness.pooler import Pooler
from harness.server import Server
from harness.versions import server_version
from toolkit.process import LOOPBACK, wait_until

# A custom setting that has no value is NULL or '', depending on the backend's past.
TENANT = "SELECT nullif(current_setting('app.tenant', true), '')"
SETS_TENANT = "PERFORM set_config('app.tenant', '7', false)"
TAKES_LOCK = "PERFORM pg_advisory_lock(1)"
TRY_LOCK = "SELECT pg_try_advisory_xact_lock(1)"
# A change made behind the pooler's back is seen within two seconds.
RENEWAL_TIME = 2.1


@pytest.fixture(name="server")
def private_server(request, start_pooler, direct):
    return start_pooler(**{"admin_users": "boss", "query_wait_timeout": 10,
                           **getattr(request, "param", {})})


def pooled_with(**settings):
    return pytest.mark.parametrize("server", [settings], indirect=True, ids=["pooled"])


def at_any_workers(**settings):
    return pytest.mark.parametrize("server", [{"workers": n, **settings} for n in (1, 4)],
                                   indirect=True, ids=["1workers", "4workers"])


def each(name, table):
    """Runs a test on each value of a dict, under its key."""
    return pytest.mark.parametrize(name, table.values(), ids=table.keys())


one_backend = pooled_with(default_pool_size=1)


def skip_before(version, db):
    if version > 13 and server_version(db.cluster) < version:
        pytest.skip(f"needs PostgreSQL {version}")


def define(db, sql):
    """Runs DDL as `app`, on a direct connection."""
    db.run(f"SET LOCAL ROLE app; {sql}")


def function(signature, body, returns="int", options=""):
    result = {"int": "RETURN 1;", "trigger": "RETURN coalesce(NEW, OLD);"}.get(returns, "")
    return (f"CREATE OR REPLACE FUNCTION {signature} RETURNS {returns} LANGUAGE plpgsql {options} "
            f"AS $body$ BEGIN {body}; {result} END $body$;")


@contextmanager
def undoing(db, *statements):
    """Ends with statements that undo what a test does beyond its schema."""
    try:
        yield
    finally:
        for sql in statements:
            db.run(sql)


@contextmanager
def server_default(db, name, value):
    def reload(sql):
        before = db.value("SELECT pg_conf_load_time()")
        db.run(sql)
        db.run("SELECT pg_reload_conf()")
        wait_until(lambda: db.value("SELECT pg_conf_load_time()") != before, "the reload")
        # The postmaster accepts this only once it has told every backend.
        with outsider(db):
            pass

    try:
        reload(f"ALTER SYSTEM SET {name} = '{value}'")
        yield
    finally:
        reload(f"ALTER SYSTEM RESET {name}")


def outsider(db, user="app", database="app"):
    """A direct connection that is no party to the comparison of transcripts."""
    return closing(Server(db, db.cluster.port).connect(user, database))


def wait_for_renewal(server):
    if isinstance(server, Pooler):
        time.sleep(RENEWAL_TIME)


def pinned_backends(server):
    if not isinstance(server, Pooler):
        return []
    with closing(Client(LOOPBACK, server.port)) as console:
        replies = console.log_in({"user": "boss", "database": "pgbouncer"}, PASSWORD).run(
            "SHOW PINS")
    column = [name for name, *_ in replies.of("T")[0]].index("remote_pid")
    return [int(row[column]) for row in replies.rows]


def is_pinned(client):
    return client.backend_pid() in pinned_backends(client.server)


@contextmanager
def swap(alice, bob):
    """Bob holds Alice's last backend, or another if she has pinned hers."""
    pid = alice.backend_pid()
    if pid in pinned_backends(alice.server):
        bob.take_backend()
    else:
        alice.server.seize(bob, pid)
    yield
    bob.release_backend()


def assert_tenant_is_hers_alone(alice, bob):
    with swap(alice, bob):
        assert bob.value(TENANT) is None
        assert alice.value(TENANT) == "7"


class Route(NamedTuple):
    """After `setup`, `statement` runs act(). Table e has one row, and `blank` has none."""
    setup: str
    statement: str
    since: int = 13

    def build(self, db, body):
        skip_before(self.since, db)
        define(db, f"""
            CREATE TABLE e (id int PRIMARY KEY, n int); INSERT INTO e VALUES (1, 0);
            CREATE TABLE blank (n int);
            {function("act()", body)} {function("fire()", "PERFORM act()", "trigger")}
            {self.setup}""")


def trigger(event, table="e", scope="FOR EACH ROW"):
    return f"CREATE TRIGGER fires {event} ON {table} {scope} EXECUTE FUNCTION fire();"


def calling(body):
    return Route(function("outer_call()", body), "SELECT outer_call()")


def policy(clause):
    return f"""ALTER TABLE e ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
               CREATE POLICY guard ON e {clause};"""


def child_table(action):
    return f"CREATE TABLE child (id int REFERENCES e {action}); INSERT INTO child VALUES (1);"


INSERT, UPDATE, DELETE = "INSERT INTO e VALUES (2)", "UPDATE e SET n = 1", "DELETE FROM e"
FILL = "INSERT INTO blank VALUES (1)"
MISLABELLED = function("pure(a int)", "PERFORM act()", options="IMMUTABLE")
PARTITIONED = """CREATE TABLE whole (n int) PARTITION BY LIST (n);
                 CREATE TABLE part PARTITION OF whole DEFAULT;"""
BOXING = """CREATE TYPE boxed AS (n int);
            CREATE FUNCTION wrap(int) RETURNS boxed LANGUAGE sql AS 'SELECT ROW(act())::boxed';
            CREATE CAST (int AS boxed) WITH FUNCTION wrap AS ASSIGNMENT;"""

ROUTES = {
    "call": Route("", "SELECT act()"),
    "quoted call": Route("", 'SELECT * FROM public . "act" /* now */ ()'),
    "unicode escapes": Route("", r'SELECT U&"\0061ct"()'),
    "attribute notation": Route(function("extra(e)", "PERFORM act()"), "SELECT e.extra FROM e"),
    "explain analyze": Route("", "EXPLAIN (ANALYZE, BUFFERS 0, TIMING 0, SUMMARY 0) SELECT ACT()"),
    "DO": Route("", "DO $$ BEGIN PERFORM act(); END $$"),
    "procedure": Route("CREATE PROCEDURE go() LANGUAGE sql AS 'SELECT act()'", "CALL go()"),
    "nested call": Route(function("c()", "PERFORM act()") + function("b()", "PERFORM c()")
                         + function("a()", "PERFORM b()"), "SELECT a()"),
    "mutual recursion": Route(
        function("ping(n int)", "PERFORM pong(n)")
        + function("pong(n int)", "IF n > 0 THEN PERFORM ping(n - 1); ELSE PERFORM act(); END IF"),
        "SELECT ping(2)"),
    "standard body": Route("CREATE FUNCTION std() RETURNS int BEGIN ATOMIC SELECT act(); END",
                           "SELECT std()", since=14),
    "standard body that writes": Route(
        trigger("AFTER UPDATE") + f"CREATE PROCEDURE std() BEGIN ATOMIC {UPDATE}; END",
        "CALL std()", since=14),
    "argument default": Route(function("lazy(a int DEFAULT act())", "NULL"), "SELECT lazy()"),
    "dynamic SQL": calling("EXECUTE 'SELECT act()'"),
    "formatted SQL": calling("EXECUTE format('SELECT %I()', 'act')"),
    "computed SQL": calling("EXECUTE reverse(')(tca TCELES')"),
    "SQL from a table": Route("CREATE TABLE jobs AS SELECT 'SELECT act()' AS sql;"
                              + function("work()", "EXECUTE (SELECT sql FROM jobs)"),
                              "SELECT work()"),
    "query_to_xml": Route("", "SELECT query_to_xml('SELECT act()', true, true, '')"),
    "operator": Route(function("op(int, int)", "PERFORM act()")
                      + "CREATE OPERATOR ### (FUNCTION = op, LEFTARG = int, RIGHTARG = int)",
                      "SELECT 1 ### 2"),
    "cast": Route(BOXING, "SELECT (1::boxed).n"),
    "assignment cast": Route(BOXING + "CREATE TABLE crate (b boxed)",
                             "INSERT INTO crate VALUES (1)"),
    "aggregate": Route(function("step(int, int)", "PERFORM act()")
                       + "CREATE AGGREGATE fold(int) (SFUNC = step, STYPE = int)",
                       "SELECT fold(n) FROM e"),
    "trigger": Route(trigger("BEFORE INSERT"), INSERT),
    "truncate trigger": Route(trigger("AFTER TRUNCATE", scope=""), "TRUNCATE e"),
    "trigger condition": Route(
        """CREATE TRIGGER fires BEFORE UPDATE ON e FOR EACH ROW WHEN (act() = 0)
           EXECUTE FUNCTION suppress_redundant_updates_trigger()""", UPDATE),
    "deferred trigger": Route("""CREATE CONSTRAINT TRIGGER fires AFTER INSERT ON e
                                 INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION fire()""",
                              INSERT),
    "trigger of a trigger": Route(
        trigger("AFTER INSERT", "blank") + function("audit()", FILL, "trigger")
        + "CREATE TRIGGER audit AFTER DELETE ON e EXECUTE FUNCTION audit()", DELETE),
    "trigger under a function": Route(trigger("AFTER UPDATE") + function("touch()", UPDATE),
                                      "SELECT touch()"),
    "trigger under WITH": Route(trigger("AFTER DELETE"), f"WITH gone AS ({DELETE}) SELECT 1"),
    "trigger under MERGE": Route(
        trigger("AFTER DELETE"),
        "MERGE INTO e USING (SELECT) AS s ON true WHEN MATCHED THEN DELETE", since=15),
    "trigger under a view": Route(trigger("AFTER UPDATE") + "CREATE VIEW v AS TABLE e",
                                  "UPDATE v SET n = 1"),
    "trigger on a view": Route("CREATE VIEW v AS TABLE e;" + trigger("INSTEAD OF DELETE", "v"),
                               "DELETE FROM v"),
    "event trigger": Route(
        function("watch()", "PERFORM act()", "event_trigger") + """RESET ROLE;
        CREATE EVENT TRIGGER watch ON ddl_command_end WHEN TAG IN ('COMMENT')
        EXECUTE FUNCTION watch()""", "COMMENT ON TABLE e IS 'seen'"),
    "view": Route("CREATE VIEW v AS SELECT act()", "TABLE v"),
    "view of a view": Route("CREATE VIEW v AS SELECT act(); CREATE VIEW w AS TABLE v", "TABLE w"),
    "rule": Route("CREATE RULE also AS ON UPDATE TO e DO ALSO INSERT INTO blank VALUES (act())",
                  UPDATE),
    "default": Route("ALTER TABLE e ALTER n SET DEFAULT act()", INSERT),
    "domain default": Route("CREATE DOMAIN d int DEFAULT act(); CREATE TABLE typed (n d)",
                            "INSERT INTO typed DEFAULT VALUES"),
    "check constraint": Route("ALTER TABLE blank ADD CHECK (act() = 1)", FILL),
    "domain check": Route("CREATE DOMAIN d int CHECK (act() = 1); CREATE TABLE typed (n d)",
                          "INSERT INTO typed VALUES (1)"),
    "generated column": Route(
        MISLABELLED + "ALTER TABLE blank ADD m int GENERATED ALWAYS AS (pure(n)) STORED", FILL),
    "index expression": Route(MISLABELLED + "CREATE INDEX ON blank (pure(n))", FILL),
    "policy": Route(policy("USING (act() = 1)"), "TABLE e"),
    "policy check": Route(policy("USING (true) WITH CHECK (act() = 1)"), INSERT),
    "cascading delete": Route(child_table("ON DELETE CASCADE") + trigger("AFTER DELETE", "child"),
                              DELETE),
    "foreign key that sets null": Route(
        child_table("ON UPDATE SET NULL") + trigger("BEFORE UPDATE", "child"),
        "UPDATE e SET id = 2"),
    "cascading truncate": Route(child_table("") + trigger("AFTER TRUNCATE", "child", ""),
                                "TRUNCATE e CASCADE"),
    "trigger on a partition": Route(PARTITIONED + trigger("AFTER INSERT", "part"),
                                    "INSERT INTO whole VALUES (1)"),
    "trigger on a partition's parent": Route(PARTITIONED + trigger("AFTER INSERT", "whole"),
                                             "INSERT INTO part VALUES (1)"),
    "trigger on an heir": Route("CREATE TABLE heir () INHERITS (e); INSERT INTO heir VALUES (5);"
                                + trigger("AFTER UPDATE", "heir"), UPDATE),
}


def routes(*names):
    return {name: ROUTES[name] for name in names}


COMMON_ROUTES = routes("nested call", "trigger", "view", "default", "policy")
