"""Two clients that collide on one row until the pooler lines them up."""

import time

from harness.messages import SYNC, call, extended, parse, query
from harness.scenes import BEGIN, wait_for_lock
from toolkit.process import wait_until

READ = "SELECT n FROM stock WHERE id = $1"
HOT, COLD = 1, 2
FORMS = {
    "literal": lambda row: query(READ.replace("$1", str(row))),
    "bound": lambda row: extended(READ, [row]),
    "prepared": lambda row: call("read", [row]) + SYNC,
}
MOST_COLLISIONS = 12


class Rivals:
    """Two clients that read a row and write it back. A locked `door` keeps the holder busy."""

    def __init__(self, pooler, direct, form="literal"):
        self.pooler, self.db, self.read = pooler, pooler.database, FORMS[form]
        self.keeper = direct.connect()
        self.keeper.run("CREATE TABLE door (); CREATE TABLE stock (id int PRIMARY KEY, n int);"
                        f"INSERT INTO stock VALUES ({HOT}, 0), ({COLD}, 0)")
        self.holder, self.waiter = self.connect(), self.connect()
        self.commits = 0
        # With both backends open, silence can only mean a lane.
        for step in ("take_backend", "release_backend"):
            for client in (self.holder, self.waiter):
                getattr(client, step)()

    def connect(self):
        client = self.pooler.connect()
        client.exchange(parse(READ, "read"), SYNC).checked()
        return client

    def start(self, client, row=HOT):
        client.run(BEGIN)
        client.send(self.read(row))

    def finish(self, client, row=HOT):
        """Takes the reply to the read, writes, and says whether that committed."""
        (seen,), = client.until().checked().rows
        codes = client.attempt(f"UPDATE stock SET n = {seen} + 1 WHERE id = {row}").codes
        codes += client.attempt("COMMIT").codes
        assert codes in ([], ["40001"])
        self.commits += not codes
        return not codes

    def open_door(self):
        self.keeper.run("COMMIT")
        self.holder.until().checked()

    def let_holder_commit(self):
        self.open_door()
        self.holder.run(f"UPDATE stock SET n = n + 1 WHERE id = {HOT}; COMMIT")
        self.commits += 1

    def line_up(self):
        """Collides until the waiter is made to wait, and says whether it ever was."""
        for _ in range(MOST_COLLISIONS):
            self.keeper.run("BEGIN; LOCK TABLE door")
            self.start(self.holder)
            self.holder.until().checked()
            self.holder.send(query("TABLE door"))
            wait_for_lock(self.db)
            self.waiting_since = time.monotonic()
            self.start(self.waiter)
            if self.waiter.is_silent(0.5) and self.busy_backends() == 1:
                return True
            wait_until(lambda: not self.waiter.is_silent(0), "the waiter's read")
            self.let_holder_commit()
            assert not self.finish(self.waiter)
        return False

    def busy_backends(self):
        return len(self.db.backends("state <> 'idle'")) - 1  # Less the keeper's.

    def waited(self):
        return time.monotonic() - self.waiting_since
