"""Random programs that use and migrate a random schema, and whose replies do not depend on timing.

A program is a series of episodes, each of one client, and each ending outside a block. Other
clients come in between an episode's requests only with statements that wait for no lock.
"""

import random
from typing import NamedTuple

from harness.messages import PROTOCOLS, SYNC, call, close, describe, extended, parse, query
from harness.programs import literal
from harness.schemas import LOCK_KEYS, PARENTS, ROUTINES, VALUES, WORDS, Schema, current
from harness.state import POSSESSIONS

CLIENTS = 3
# Only `app` owns the schema, and only it may SET ROLE r.
USERS = ["app", "app", "other"]
AMOUNTS = ["1234567.89", "0.25", "16777217"]
STATE = "SELECT current_user, " + ", ".join(map(current, [*VALUES, "app.org"]))
UNLOCK = "SELECT pg_advisory_unlock_all()"


class Login(NamedTuple):
    """Replaces the client's connection, if it has one."""
    client: int
    parameters: dict


class Request(NamedTuple):
    client: int
    data: bytes
    swap: bool = False  # Whether the client should lose its backend afterwards.
    full_pool: bool = False  # Whether others hold every backend when it arrives.


class Conflict(NamedTuple):
    """One transaction. A superuser runs `rival` between `before` and `after`, to make it lose."""
    client: int
    before: list
    rival: str
    after: list


class Generator:
    def __init__(self, seed, version):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.schema = Schema(self.random, version)
        self.client = 0
        # For each client, the parameters that each of its prepared statements may be given.
        self.prepared = [{} for _ in range(CLIENTS)]
        # Few enough that clients often prepare the same text.
        self.preparable = [
            ("INSERT INTO entries VALUES ($1)", AMOUNTS),
            ("INSERT INTO entries VALUES ($1) RETURNING amount", AMOUNTS),
            ("SELECT * FROM entries ORDER BY 1", None), ("SELECT body FROM docs", None),
            *(self.with_parameter() for _ in range(2)), (self.statement(), None)]

    def weighted(self, *pairs):
        weights, makers = zip(*pairs)
        return self.random.choices(makers, weights)[0]()

    def several(self, maker, most=3):
        return [maker() for _ in range(self.random.randint(1, most))]

    # Statements

    def unblocked(self):
        """Waits only for a block that has changed a table's definition."""
        return self.pick([f"SELECT {self.schema.call()}"] * 4 + [
            f"SELECT * FROM {self.schema.call()}", "TABLE v0", "SELECT result FROM v1",
            "TABLE guarded", "SELECT body FROM docs", "INSERT INTO log (what) VALUES ('plain')",
            "SELECT parent, tenant, note FROM items ORDER BY 1, 2, 3"])

    def write(self):
        parent = self.random.randint(1, PARENTS)
        return self.pick([
            f"INSERT INTO items (parent) SELECT id FROM parents WHERE id = {parent}",
            "INSERT INTO items (parent) SELECT id FROM parents ORDER BY id RETURNING note",
            "UPDATE items SET tenant = tenant", f"DELETE FROM items WHERE parent = {parent}",
            f"DELETE FROM parents WHERE id = {parent}",
            f"INSERT INTO parents SELECT generate_series(1, {PARENTS}) ON CONFLICT DO NOTHING",
            f"INSERT INTO entries VALUES ({self.pick(AMOUNTS)})"])

    def statement(self):
        return self.weighted((3, self.unblocked), (2, self.write))

    def with_parameter(self):
        return self.pick([(f"SELECT {self.schema.call(argument='$1')}", WORDS),
                          ("SELECT set_ctx('app.tenant', $1)", WORDS),
                          ("SELECT set_ctx($1, '2')", ["app.tenant", "app.other"]),
                          ("INSERT INTO log (what) VALUES ($1)", WORDS)])

    def session_statement(self):
        name, value = self.schema.assignment()
        return self.pick([
            f"SET {name} = {literal(value)}", f"SET app.tenant = {literal(self.pick(WORDS))}",
            f"RESET {name}", f"SELECT set_ctx('{name}', {literal(value)})",
            f"SELECT pass_ctx({literal(value)}, '{name}')", "SET ROLE r", "RESET ROLE",
            f"DO $$ BEGIN PERFORM {self.schema.call()}; END $$",
            f"SELECT pg_try_advisory_xact_lock({self.random.randrange(LOCK_KEYS)})"])

    # Requests

    def alone(self, *choices):
        return self.pick(PROTOCOLS)(self.pick(choices))

    def arguments(self, choices):
        return [self.pick(choices)] if choices else []

    def bound(self):
        sql, choices = self.with_parameter()
        return extended(sql, self.arguments(choices))

    def use(self, name=None):
        """Runs one of the client's prepared statements."""
        prepared = self.prepared[self.client]
        if not prepared:
            return self.bound()
        name = name or self.pick(list(prepared))
        values = self.arguments(prepared[name])
        if name.startswith("sql"):
            return query(f"EXECUTE {name}" + "".join(f"({literal(value)})" for value in values))
        return self.pick([b"", b"", describe(name)]) + call(name, values) + SYNC

    def work(self):
        return self.weighted((6, lambda: self.alone(self.statement())), (3, self.use),
                             (1, self.bound), (2, lambda: self.alone(self.session_statement())),
                             (1, lambda: query("; ".join(self.several(self.statement)))))

    # Episodes

    def steps(self, *requests, client=None):
        client = self.client if client is None else client
        return [Request(client, data, swap=self.random.random() < 0.4) for data in requests]

    def interlude(self, sql=None):
        other = self.pick([client for client in range(CLIENTS) if client != self.client])
        return self.pick([[], self.steps(self.alone(sql or self.unblocked()), client=other)])

    def login(self):
        self.prepared[self.client] = {}
        org = self.random.randint(1, PARENTS)
        parameters = {"user": USERS[self.client]}
        if self.random.random() < 0.3:
            return [Login(self.client, {**parameters, "options": f"-c app.org={org}"})]
        return [Login(self.client, parameters), *self.steps(self.alone(f"SET app.org = {org}"))]

    def reconnection(self):
        """Locks are released first, since nothing tells when a disconnect has done so."""
        return self.steps(query(UNLOCK)) + self.login()

    def autocommit(self):
        return self.steps(*self.several(self.work))

    def block(self):
        steps = self.steps(self.alone("BEGIN", "BEGIN ISOLATION LEVEL REPEATABLE READ"),
                           *self.several(self.work))
        steps += self.interlude()
        if self.random.random() < 0.3:
            steps += self.steps(self.alone("SAVEPOINT a"), self.work(),
                                self.alone("ROLLBACK TO a", "RELEASE a"))
        return steps + self.steps(self.alone("COMMIT", "COMMIT", "ROLLBACK"))

    def preparation(self):
        """The first use follows at once, because the pooler may put off the Parse until then."""
        name = self.pick(["s1", "s2", "s3", "sql1"])
        sql, self.prepared[self.client][name] = self.pick(self.preparable)
        steps = self.steps(close(name) + SYNC)
        if name.startswith("sql"):
            steps += self.steps(query(f"PREPARE {name} AS {sql}"))
        else:
            data = parse(sql, name) + self.pick([b"", b"", b"", describe(name)]) + SYNC
            steps += [Request(self.client, data, full_pool=self.random.random() < 0.4)]
        return steps + self.steps(self.use(name))

    def migration(self):
        self.client = self.pick([client for client, user in enumerate(USERS) if user == "app"])
        if self.random.random() < 0.45:
            number = self.random.randrange(ROUTINES)
            statements, trial = [self.schema.routine(number)], f"SELECT f{number}('2')"
            # By now the old body may look harmless.
            steps = self.steps(*[query(trial)] * self.pick([0, 4]))
            meanwhile = self.interlude(trial)
        else:
            statements, trial, steps, meanwhile = self.schema.table_change(), self.write(), [], []
        requests = self.pick([[query("; ".join(statements))], [*map(self.alone, statements)]])
        steps += self.steps(query("RESET ROLE"))
        if self.pick([True, False]):
            steps += self.steps(*requests)
        else:
            steps += self.steps(self.alone("BEGIN"), *requests,
                                *self.pick([[], [self.alone(trial)], [self.use()]]))
            steps += meanwhile + self.steps(self.alone("COMMIT", "COMMIT", "ROLLBACK"))
        return steps + self.interlude(trial) + self.steps(self.alone(trial), self.use())

    def sequence_values(self):
        """The first statement draws a number, or else fails the block."""
        draw = self.alone("UPDATE counter SET n = n + 1", "SELECT nextval('ids')",
                          "INSERT INTO items DEFAULT VALUES")
        return [*self.steps(self.alone("BEGIN"), draw), *self.interlude("SELECT nextval('ids')"),
                *self.steps(*self.pick([[], [self.work()]]),
                            self.alone("SELECT currval('ids')", "SELECT lastval()"),
                            self.alone("COMMIT"))]

    def conflict(self):
        """A rival's update is a real conflict; clash() raises one, once or at every run."""
        begin = f"BEGIN ISOLATION LEVEL {self.pick(['REPEATABLE READ', 'SERIALIZABLE'])}"
        work = self.several(self.work, most=2)
        if self.random.random() < 0.15:
            work.insert(0, query(self.schema.routine(self.random.randrange(ROUTINES))))
        block = [self.alone(begin), *work]
        rest = [*self.pick([[], [self.work()]]), self.alone("COMMIT")]
        fuse = f"SELECT setval('fuse', {self.pick([-1, -1, -1000])})"
        return [Conflict(self.client, *self.pick([
            (block, "SET LOCAL session_replication_role = replica; UPDATE hot SET n = n + 100",
             [self.alone("UPDATE hot SET n = n + 1 RETURNING n"), *rest])] * 3 + [
            (block, fuse, [self.alone("SELECT clash()"), *rest]),
            (block, fuse, [self.alone("INSERT INTO late VALUES (1)"), *rest]),
            ([], fuse, [self.alone(f"SELECT {self.schema.call()}, clash()")]),
            ([], fuse, [query(f"{self.statement()}; SELECT clash()")]),
            ([], fuse, [query(f"{begin}; {self.statement()}; SELECT clash(); COMMIT"),
                        query("ROLLBACK")])]))]

    def episode(self):
        self.client = self.random.randrange(CLIENTS)
        steps = self.weighted((5, self.autocommit), (3, self.block), (4, self.preparation),
                              (4, self.migration), (1, self.sequence_values), (4, self.conflict),
                              (1, self.reconnection))
        return steps + self.interlude(STATE) + self.steps(*self.pick([
            [], [self.alone(STATE)], [query(f"{STATE}; {POSSESSIONS}"), query(UNLOCK)]]))


def generate(seed, version, episodes):
    """Returns the script that follows schemas.FIXED, and the steps."""
    generator = Generator(seed, version)
    script, steps = generator.schema.script(), []
    for generator.client in range(CLIENTS):
        steps += generator.login()
    for _ in range(episodes):
        steps += generator.episode()
    return script, steps
