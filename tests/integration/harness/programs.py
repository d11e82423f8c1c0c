"""Random programs for several clients, whose replies do not depend on timing.

Clients take turns, and nothing waits for a lock that another client could hold. The generator
keeps no model of a session: a statement that makes no sense just then has to fail alike.
"""

import random
from typing import NamedTuple

from harness.messages import (PROTOCOLS, SYNC, bind, call, close, describe, execute, extended,
                              parse, query, statement)
from harness.state import POSSESSIONS, SETTINGS

VALUES = {
    "work_mem": ["1MB", "7MB", "4MB", "bad"],
    "search_path": ["public", "a", ""],
    "statement_timeout": ["0", "50s", "70s"],
    "DateStyle": ["ISO, MDY", "German", "SQL, DMY"],
    "TimeZone": ["UTC", "Asia/Tokyo"],
    "application_name": ["", "one", "it's"],
    "default_transaction_isolation": ["serializable", "repeatable read", "read committed"],
    "default_transaction_read_only": ["on", "off", "off"],
    "role": ["r", "none", "none", "boss"],
    "app.tenant": ["1", "2", "", "a'b\\c é"],
    "app.other": ["x", "y"],
}
STARTUPS = [{}, {}, {"options": "-c work_mem=2MB -c app.tenant=0"},
            {"search_path": "a", "DateStyle": "Postgres", "application_name": "start"}]
NAMES = ["s1", "s2"]


class Step(NamedTuple):
    client: int
    request: bytes
    swap: bool  # Whether the client should lose its backend afterwards.


def literal(text):
    return "'" + text.replace("'", "''") + "'"


class Generator:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def weighted(self, *pairs):
        weights, makers = zip(*pairs)
        return self.random.choices(makers, weights)[0]()

    def assignment(self):
        name = self.pick(list(VALUES))
        return name, self.pick(VALUES[name])

    def setting(self):
        name, value = self.assignment()
        value = literal(value)
        return self.pick([
            f"SET {name} = {value}", f"SET {name} = {value}", f"set session {name} to {value}",
            f"SET LOCAL {name} = {value}", f"RESET {name}", f"SET {name} TO DEFAULT",
            f"SELECT set_config('{name}', {value}, {self.pick(['true', 'false'])})",
            f"DO $$ BEGIN PERFORM set_config('{name}', {value}, false); END $$",
            self.pick(["RESET ALL", "SET ROLE r", "RESET ROLE", "SET SESSION CHARACTERISTICS "
                       "AS TRANSACTION ISOLATION LEVEL REPEATABLE READ"])])

    def control(self):
        return self.pick([
            "BEGIN", "BEGIN ISOLATION LEVEL REPEATABLE READ", "START TRANSACTION READ ONLY",
            "COMMIT", "COMMIT", "ROLLBACK", "COMMIT AND CHAIN", "SAVEPOINT a", "RELEASE a",
            "ROLLBACK TO a", "SET TRANSACTION READ ONLY"])

    def failure(self):
        return self.pick(["SELECT 1 / 0", "SELEC", "TABLE missing"])

    def preparable(self):
        name, value = self.assignment()
        return self.pick([f"SELECT {self.random.randrange(3)}", "SELECT 'a', 'b'", SETTINGS,
                          f"SELECT set_config('{name}', {literal(value)}, false)"])

    def prepared(self):
        name = self.pick(NAMES)
        return self.pick([f"PREPARE {name} AS {self.preparable()}"] * 3 + [f"EXECUTE {name}"] * 4
                         + [f"DEALLOCATE {name}", self.pick(["DEALLOCATE ALL", "DISCARD ALL"])])

    def possession(self):
        """Each client locks keys of its own, so a lock held elsewhere is a lock that leaked."""
        key = self.client * 10 + self.random.randrange(2)
        return self.pick([
            f"SELECT pg_try_advisory_lock({key})", f"SELECT pg_advisory_unlock({key})",
            f"SELECT pg_try_advisory_xact_lock({key})", "SELECT pg_advisory_unlock_all()",
            "CREATE TEMP TABLE mine (n int)", "CREATE TEMP TABLE mine (n int) ON COMMIT DROP",
            f"INSERT INTO mine VALUES ({key})", "TABLE mine", "DROP TABLE mine", "DISCARD TEMP",
            "DECLARE c CURSOR WITH HOLD FOR SELECT generate_series(1, 9)", "FETCH c", "CLOSE c",
            "LISTEN news", "UNLISTEN *", POSSESSIONS])

    def work(self):
        return self.weighted((8, self.setting), (4, self.prepared), (3, self.possession),
                             (1, self.failure), (2, lambda: SETTINGS))

    def sql(self):
        return self.weighted((7, self.work), (1, self.control))

    def extended_messages(self):
        name = self.pick([*NAMES, ""])
        return self.weighted(
            (6, lambda: statement(self.sql())),
            (3, lambda: parse(self.preparable(), name)),
            (1, lambda: parse(self.weighted((3, self.setting), (1, self.failure)), name)),
            (4, lambda: call(name)),
            (1, lambda: bind(name) + execute()),
            (1, lambda: describe(name)),
            (1, lambda: close(name)),
            (1, lambda: statement("SELECT set_config($1, $2, $3)",
                                  [*self.assignment(), self.pick("tf")])))

    def several(self, maker):
        return [maker() for _ in range(self.random.randint(1, 3))]

    def request(self):
        return self.weighted(
            (4, lambda: query(self.sql())),
            (2, lambda: extended(self.sql())),
            (2, lambda: query("; ".join(self.several(self.sql)))),
            (4, lambda: b"".join(self.several(self.extended_messages)) + SYNC))

    def alone(self, *choices):
        return self.pick(PROTOCOLS)(self.pick(choices))

    def block(self):
        requests = [self.alone("BEGIN"), *self.several(self.request)]
        if self.pick([True, False]):
            requests += [self.alone("SAVEPOINT a"), *self.several(self.request),
                         self.alone("ROLLBACK TO a", "ROLLBACK TO a", "RELEASE a")]
        return [*requests, self.alone("COMMIT", "COMMIT", "ROLLBACK")]

    def story(self):
        """An object's whole life, which chance alone seldom gives, with other requests between."""
        key, name = self.client * 10, self.pick(NAMES)
        statements = self.pick([
            ["CREATE TEMP TABLE mine (n int)", f"INSERT INTO mine VALUES ({key})", "TABLE mine",
             "DROP TABLE mine"],
            ["DECLARE c CURSOR WITH HOLD FOR VALUES (1), (2)", "FETCH c", "FETCH c", "CLOSE c"],
            [f"SELECT pg_try_advisory_lock({key})"] * 2 + [f"SELECT pg_advisory_unlock({key})"] * 3,
            [f"PREPARE {name} AS {self.preparable()}", f"EXECUTE {name}", f"EXECUTE {name}",
             f"DEALLOCATE {name}"]])
        requests = []
        for sql in statements:
            requests += [self.alone(sql), *self.pick([[], [], [self.request()]])]
        return requests

    def episode(self):
        """A few requests that end outside a block, mostly with a look at the state."""
        requests = self.weighted((4, lambda: self.several(self.request)), (3, self.block),
                                 (2, self.story),
                                 (1, lambda: [b"".join(self.several(self.request))]))
        # Unlike a simple Query, a named statement leaves the unnamed one alive.
        end = close("end") + parse(self.pick(["COMMIT", "ROLLBACK"]), "end") + call("end") + SYNC
        unpin = query("SELECT pg_advisory_unlock_all(); CLOSE ALL; UNLISTEN *; DISCARD TEMP")
        return [*requests, end, *self.pick([[], [query(SETTINGS)], [extended(SETTINGS)],
                                            [query(f"{SETTINGS}; {POSSESSIONS}"), unpin]])]


def generate(seed, clients, length):
    """Returns each client's start-up parameters, and the steps."""
    generator = Generator(seed)
    startups = [generator.pick(STARTUPS) for _ in range(clients)]
    pending = [[] for _ in range(clients)]
    steps = []
    for _ in range(length):
        client = generator.client = generator.random.randrange(clients)
        pending[client] = pending[client] or generator.episode()
        steps.append(Step(client, pending[client].pop(0), generator.random.random() < 0.3))
    return startups, steps
