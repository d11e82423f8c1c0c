"""A small bank under heavy contention, whose books show any commit that is lost, doubled or wrong.

Each owner has two accounts. Either may be overdrawn, but not their sum, and only the isolation
level enforces that. Tellers choose their work, cancels and disconnects from a seed.

    bank = Bank(server)
    bank.run(seed, seconds)
    bank.check_books()         # Holds whatever the faults.
    assert not bank.surprises  # Lost connections and errors that no teller caused.
"""

import itertools
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from harness.client import Client
from harness.database import PASSWORD
from harness.messages import SYNC, call, extended, parse, query, statement
from harness.replies import ServerError
from toolkit.process import LOOPBACK, wait_until

TELLERS, OWNERS, OPENING_BALANCE = 12, 3, 50
TOTAL = 2 * OWNERS * OPENING_BALANCE
CANCEL_RATE, DISCONNECT_RATE = 0.03, 0.015  # For each request.
FEWEST_TURNS = 20  # For each teller, however slow the machine.

SCHEMA = f"""
    CREATE TABLE accounts (id int PRIMARY KEY, balance int NOT NULL);
    INSERT INTO accounts SELECT generate_series(0, {2 * OWNERS - 1}), {OPENING_BALANCE};
    CREATE TABLE entries (id int, source int, target int, amount int, funds_left int)"""
FUNDS = "SELECT sum(balance) FROM accounts WHERE id / 2 = $1::int / 2"
COVERED = f"SELECT ({FUNDS}) >= $2::int"
BALANCES = "SELECT id, balance FROM accounts WHERE id / 2 = $1::int / 2 ORDER BY id"
SET_BALANCE = "UPDATE accounts SET balance = $2 WHERE id = $1"
ADD = "UPDATE accounts SET balance = balance + $2 WHERE id = $1"
ENTER = f"INSERT INTO entries VALUES ($4, $1, $2, $3, ({FUNDS})) RETURNING id"
ALL_AT_ONCE = f"""
    WITH moved AS (
        UPDATE accounts SET balance = balance + CASE id WHEN $1::int THEN -1 ELSE 1 END * $3::int
        WHERE id IN ($1, $2::int) AND ({FUNDS}) >= $3 RETURNING id)
    INSERT INTO entries SELECT $4::int, $1, $2, $3, ({FUNDS}) - $3 FROM moved WHERE id = $1
    RETURNING id"""
MISMATCHES = f"""
    SELECT id, balance FROM accounts AS a WHERE balance <> {OPENING_BALANCE}
        + (SELECT coalesce(sum(amount), 0) FROM entries WHERE target = a.id)
        - (SELECT coalesce(sum(amount), 0) FROM entries WHERE source = a.id)"""


class Failed(Exception):
    """The transaction is known not to have committed."""


class InDoubt(Exception):
    """The connection ended after a request that commits was sent."""


class Teller:
    def __init__(self, bank, seed):
        self.bank, self.random = bank, random.Random(seed)
        self.client = None
        self.jobs = {self.write_back: 3, self.check_first: 4, self.autocommit: 2,
                     self.count_money: 1}

    def connect(self, user="boss", **parameters):
        self.client = Client(LOOPBACK, self.bank.server.port)
        self.names, self.has_canceled = {}, False
        self.client.log_in({"user": user, "database": "app", "deadlock_timeout": "20ms",
                            "default_transaction_isolation": self.bank.isolation, **parameters},
                           PASSWORD)

    def complain(self, error):
        self.bank.surprises.append(error)

    def cancel(self):
        self.client.cancel()

    def hang_up(self):
        if self.client:
            self.client.close()
        self.client = None

    def encode(self, sql, *values):
        """One statement with no Sync, under a name if it has or can be given one."""
        if sql not in self.names and self.client.status == "T" and self.random.random() < 0.2:
            name = f"s{next(self.bank.numbers)}"
            self.ask(parse(sql, name) + SYNC)
            self.names[sql] = name
        return call(self.names[sql], values) if sql in self.names else statement(sql, values)

    def run(self, sql, *values, commits=False):
        if self.random.random() < 0.5:
            return self.ask(self.encode(sql, *values) + SYNC, commits)
        for place, value in enumerate(values, 1):
            sql = sql.replace(f"${place}", f"({value})")
        return self.ask(query(sql), commits)

    def ask(self, request, commits=False):
        luck, pause = self.random.random(), self.random.random() * 0.004
        if luck < DISCONNECT_RATE:
            self.vanish(request, commits, pause)
        try:
            self.client.transcript.clear()
            self.client.send(request)
            if luck > 1 - CANCEL_RATE and self.client.is_silent(pause):
                self.has_canceled = True
                self.bank.events.append("cancel")
                self.cancel()
            replies = self.client.until()
        except (EOFError, ConnectionError) as error:
            self.complain(error)
            self.hang_up()
            raise InDoubt if commits else Failed
        for error in replies.of("E"):
            self.bank.events.append(error.code)
            if error.code not in ("40001", "40P01", "57014" if self.has_canceled else None):
                self.complain(error)
            raise Failed
        assert not commits or (replies.status == "I" and "ROLLBACK" not in replies.of("C"))
        return replies

    def vanish(self, request, commits, pause):
        self.bank.events.append("disconnect")
        try:
            self.client.send(request[:self.random.choice([len(request), len(request) // 2])])
            self.client.is_silent(pause)
        except ConnectionError as error:
            self.complain(error)
        self.hang_up()
        raise InDoubt if commits else Failed

    def finish(self, source, target, amount, entry):
        """Credits the target and commits, in one request or in several."""
        if self.random.random() < 0.3:
            credit = self.encode(ADD, target, amount)
            replies = self.ask(credit + statement(ENTER, (source, target, amount, entry))
                               + extended("COMMIT"), commits=True)
        else:
            self.run(ADD, target, amount)
            replies = self.run(ENTER, source, target, amount, entry)
            self.run("COMMIT", commits=True)
        return replies.rows

    def write_back(self, source, target, amount, entry):
        """Computes the new balance itself: a replay that is not verified loses an update."""
        self.run("BEGIN")
        balances = {int(key): int(value) for key, value in self.run(BALANCES, source).rows}
        if sum(balances.values()) < amount:
            return []
        self.run(SET_BALANCE, source, balances[source] - amount)
        return self.finish(source, target, amount, entry)

    def check_first(self, source, target, amount, entry):
        """Sees only yes or no, so most replays succeed, and one that is not verified overdraws."""
        self.run("BEGIN")
        if self.run(COVERED, source, amount).rows != [("t",)]:
            return []
        self.run("SAVEPOINT debit")
        self.run(ADD, source, -amount)
        self.run("RELEASE debit")
        return self.finish(source, target, amount, entry)

    def autocommit(self, *transfer):
        return self.run(ALL_AT_ONCE, *transfer, commits=True).rows

    def count_money(self, *_):
        (total,), = self.run("SELECT sum(balance) FROM accounts").rows
        self.bank.totals.add(int(total))
        return []

    def take_turn(self):
        source, target = self.random.sample(range(2 * OWNERS), 2)
        amount, entry = self.random.randint(1, OPENING_BALANCE), next(self.bank.numbers)
        work, = self.random.choices(list(self.jobs), self.jobs.values())
        try:
            entered = work(source, target, amount, entry)
            assert entered in ([], [(str(entry),)]), "a reply to somebody else"
            if entered:
                self.bank.acknowledged.add(entry)
        except Failed:
            pass  # Its entry must be absent, like any that is neither acknowledged nor in doubt.
        except InDoubt:
            self.bank.in_doubt.add(entry)

    def work(self, closing_time):
        turns = 0
        while turns < FEWEST_TURNS or not closing_time.is_set():
            try:
                if not self.client:
                    self.connect()
                elif self.client.status != "I":
                    self.run("ROLLBACK")
                else:
                    turns += 1
                    self.take_turn()
            except Failed:
                continue
            except (EOFError, ConnectionError, ServerError) as error:
                self.complain(error)
                self.hang_up()
                turns += 1
                time.sleep(0.05)
        self.hang_up()


class Bank:
    def __init__(self, server, isolation="serializable"):
        self.server, self.isolation = server, isolation
        self.numbers = itertools.count()
        self.acknowledged, self.in_doubt = set(), set()
        self.totals, self.events, self.surprises = set(), [], []
        server.database.run(SCHEMA)

    def run(self, seed, seconds):
        with self.open(seed):
            time.sleep(seconds)

    @contextmanager
    def open(self, seed, hire=Teller):
        """Tellers work for the length of the block."""
        closing_time = threading.Event()
        with ThreadPoolExecutor(TELLERS) as threads:
            self.shifts = [threads.submit(hire(self, f"{seed}/{number}").work, closing_time)
                           for number in range(TELLERS)]
            try:
                yield
            finally:
                closing_time.set()
        for shift in self.shifts:
            shift.result()
        self.server.disconnect_all()
        wait_until(lambda: not self.server.database.backends("state <> 'idle'"), "the last commits")

    def summary(self):
        return {"acknowledged": len(self.acknowledged), "in doubt": len(self.in_doubt),
                **Counter(self.events)}

    def check_books(self):
        def rows(sql):
            return self.server.database.run(sql).rows

        entries = Counter(int(entry) for entry, in rows("SELECT id FROM entries"))
        assert not [entry for entry in entries if entries[entry] > 1], "committed twice"
        assert not self.acknowledged - entries.keys(), "acknowledged, and lost"
        assert not entries.keys() - self.acknowledged - self.in_doubt, "failed, yet committed"
        assert not rows(MISMATCHES), "an update was lost"
        assert self.totals <= {TOTAL}, "money was seen to appear or vanish"
        assert not rows("SELECT * FROM entries WHERE funds_left < 0"), "an owner was overdrawn"
        assert not rows("SELECT id / 2 FROM accounts GROUP BY 1 HAVING sum(balance) < 0"), \
            "an owner is overdrawn"
