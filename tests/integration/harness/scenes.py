"""Stages one conflict between a client and a rival, and judges the pooler by direct connections.

A rescue must look like a direct connection whose rival went first. A give-up must look like a
direct connection that had the conflict. Both the client's replies and the tables are compared.
"""

import itertools
from contextlib import closing
from dataclasses import dataclass, field
from typing import Callable, Sequence

from harness.messages import kinds, query
from harness.server import Server
from toolkit.process import wait_until

GAVE_UP = "pgencore gave up on retrying this transaction: "
BEGIN = "BEGIN ISOLATION LEVEL SERIALIZABLE"
SERIALIZABLE = {"default_transaction_isolation": "serializable"}
INCREMENT = "UPDATE t SET n = n + 1 RETURNING n"
READ = "SELECT n FROM t"
GLANCE = "SELECT count(*) FROM t"  # Reads what the rival writes, and sees no difference.
LOG = "INSERT INTO log AS {unique} VALUES (1)"  # Each run of it takes a number from `runs`.
RIVAL = "UPDATE t SET n = n + 10"
TABLES = """SET LOCAL ROLE app; INSERT INTO t VALUES (0); CREATE SEQUENCE runs;
            CREATE TABLE log (n int, run int DEFAULT nextval('runs'));
            CREATE TABLE door AS SELECT 0 AS n;"""
COPY = "COPY log (n) FROM STDIN"
COUNTS_EACH_ROW = """
    CREATE FUNCTION tally() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN UPDATE t SET n = n + 1; RETURN NEW; END $$;
    CREATE TRIGGER tally BEFORE INSERT ON log FOR EACH ROW WHEN (NEW.n > 1)
        EXECUTE FUNCTION tally()"""

# The pooler learns from each shape of transaction, and no test may teach another.
_names = (f"scene{number}" for number in itertools.count())


def inside(*steps, **changes):
    """The usual scene, with more steps in its block."""
    return Scene((BEGIN, LOG, *steps), **changes)


def flushed(request, last_kinds):
    """A step with no Sync, which ends at a reply of one of these kinds or at an error."""
    def step(client):
        client.send(request)
        client.until(last_kinds + "E")
    return step


def wait_for_lock(db):
    wait_until(lambda: db.backends("wait_event_type = 'Lock'"), "a backend to wait for a lock")


def overwrite(db, rival, client, request):
    """The rival changes t after the client has taken its snapshot."""
    rival.run(RIVAL)
    client.send(request)


def skew(db, rival, client, request):
    """Each reads what the other writes, which dooms the client's commit."""
    rival.run(f"{BEGIN}; SELECT count(*) FROM log; {RIVAL}; COMMIT")
    client.send(request)


def block(db, rival, client, request):
    """The rival changes t while the client's request waits for it."""
    rival.run(f"BEGIN; {RIVAL}")
    client.send(request)
    wait_for_lock(db)
    rival.run("COMMIT")


def deadlock(db, rival, client, request):
    """The client holds `door` and wants t; the rival, who never checks, has them the other way."""
    rival.run(f"SET deadlock_timeout = '1min'; BEGIN; {RIVAL}")
    rival.send(query("LOCK TABLE door; COMMIT"))
    wait_for_lock(db)
    client.send(request)
    rival.until().checked()


@dataclass(frozen=True)
class Scene:
    """A step is SQL, which goes in the protocol under test, or bytes, or a function of a client."""
    steps: Sequence = (BEGIN, LOG)
    losing: object = INCREMENT  # SQL or bytes.
    afterwards: Sequence = ("COMMIT",)
    conflict: Callable = overwrite
    setup: str = ""  # Run as the superuser.
    login: dict = field(default_factory=dict)
    code: str = "40001"


@dataclass
class Outcome:
    transcript: list
    tables: tuple
    runs: int

    @property
    def errors(self):
        return [reply.value for reply in self.transcript if reply.kind == "E"]

    @property
    def hints(self):
        return [error.fields["H"] for error in self.errors if GAVE_UP in error.fields.get("H", "")]


def create_tables(db):
    db.run(TABLES)


def count_runs(db):
    return int(db.value("SELECT CASE WHEN is_called THEN last_value ELSE 0 END FROM runs"))


def play(server, scene, protocol=query, rival_first=False):
    db, unique = server.database, next(_names)

    def request(step):
        return protocol(step.replace("{unique}", unique)) if isinstance(step, str) else step

    def perform(steps):
        for step in steps:
            step(client) if callable(step) else client.exchange(request(step))

    db.reset()
    create_tables(db)
    db.run(scene.setup)
    with closing(Server(db, db.cluster.port).connect("boss")) as rival, \
            closing(server.connect(**scene.login)) as client:
        losing = request(scene.losing)
        if rival_first:
            rival.run(RIVAL)
        perform(scene.steps)
        client.send(losing) if rival_first else scene.conflict(db, rival, client, losing)
        if syncs := sum(kind in "QS" for kind in kinds(losing)):
            client.until("Z", syncs)
        else:
            client.until("CE")
        perform([*scene.afterwards, "SELECT 'the end'"])
        logged = [n for n, in db.run("SELECT n FROM log ORDER BY n").rows]
        return Outcome(client.transcript, (db.numbers(), logged), count_runs(db))


def play_directly(pooler, scene, protocol, rival_first):
    db = pooler.database
    outcome = play(Server(db, db.cluster.port), scene, protocol, rival_first)
    has_conflict = scene.code in [error.code for error in outcome.errors]
    assert has_conflict != rival_first, f"the scene is wrongly staged: {outcome.errors}"
    return outcome


def assert_alike(outcome, oracle):
    assert outcome.tables == oracle.tables, outcome.hints
    assert outcome.transcript == oracle.transcript, outcome.hints


def assert_rescued(pooler, scene, protocol=query):
    play_directly(pooler, scene, protocol, rival_first=False)
    outcome = play(pooler, scene, protocol)
    assert_alike(outcome, play_directly(pooler, scene, protocol, rival_first=True))


def assert_fails(pooler, scene, protocol=query, why=None, replays=False):
    """`why` is part of the hint. With None, retry is off and there must be no hint."""
    oracle = play_directly(pooler, scene, protocol, rival_first=False)
    outcome = play(pooler, scene, protocol)
    assert_alike(outcome, oracle)
    assert [why is not None and why in hint for hint in outcome.hints] == [True] * bool(why), \
        outcome.hints
    assert (outcome.runs > oracle.runs) == replays


def assert_either(pooler, scene, protocol=query):
    """For a scene that the pooler is free to rescue or not."""
    outcome = play(pooler, scene, protocol)
    assert_alike(outcome, play_directly(pooler, scene, protocol, rival_first=not outcome.hints))
