"""Transactions that keep colliding take turns, and waiting for a turn harms nobody."""

import time

import pytest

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


@pytest.fixture
def lined_up(start_pooler, direct, workers):
    def stage(form="literal", **settings):
        pooler = start_pooler(**{"workers": workers, "conflict_wait_timeout": 100, **settings})
        rivals = Rivals(pooler, direct, form)
        assert rivals.line_up()
        return rivals
    return stage


@pytest.mark.parametrize("form", FORMS)
def test_waiter_runs_after_the_holder_and_commits(lined_up, db, form):
    rivals = lined_up(form)
    rivals.let_holder_commit()
    assert rivals.finish(rivals.waiter)
    assert db.value("SELECT sum(n) FROM stock") == str(rivals.commits)


@pytest.mark.parametrize("form", FORMS)
def test_another_row_does_not_wait(lined_up, form):
    rivals = lined_up(form)
    other = rivals.connect()
    rivals.start(other, COLD)
    assert other.until().rows == [("0",)]
    assert rivals.waiter.is_silent(0)


def test_full_lane_leaves_the_pool_to_other_work(lined_up, db):
    rivals = lined_up(default_pool_size=3)
    crowd = [rivals.connect() for _ in range(10)]
    for client in crowd:
        rivals.start(client)
    assert rivals.waiter.is_silent()
    # The lane may let one through, to see whether the collisions have ended.
    assert rivals.busy_backends() <= 2
    other = rivals.pooler.connect()
    other.run(f"{BEGIN}; INSERT INTO t VALUES (1); COMMIT")
    assert other.value(f"SELECT n FROM stock WHERE id = {HOT}") == str(rivals.commits)
    assert db.numbers() == [1] and rivals.waiter.is_silent(0)


@pytest.mark.parametrize("form", FORMS)
def test_waiter_can_be_canceled(lined_up, form):
    rivals = lined_up(form)
    rivals.waiter.cancel()
    replies = rivals.waiter.until()
    assert (replies.codes, replies.status) == (["57014"], "E")
    assert rivals.waiter.attempt("SELECT 1").codes == ["25P02"]
    rivals.waiter.run("ROLLBACK")
    rivals.let_holder_commit()
    rivals.start(rivals.waiter)
    assert rivals.finish(rivals.waiter)


def test_waiter_that_disconnects_gives_up_its_place(lined_up):
    rivals = lined_up()
    rivals.waiter.close()
    successor = rivals.connect()
    rivals.let_holder_commit()
    rivals.start(successor)
    assert rivals.finish(successor)


@pytest.mark.parametrize("ending", ["disconnect", "backend killed", "rollback"])
def test_holder_that_ends_gives_up_its_place(lined_up, db, ending):
    rivals = lined_up()
    if ending == "disconnect":
        rivals.holder.close()
    elif ending == "backend killed":
        db.kill_backends("wait_event_type = 'Lock'")
    else:
        rivals.open_door()
        rivals.holder.run("ROLLBACK")
    assert rivals.finish(rivals.waiter)


def test_waiter_goes_ahead_after_the_timeout(lined_up, db):
    rivals = lined_up(conflict_wait_timeout=1.5)
    assert rivals.finish(rivals.waiter)
    assert rivals.waited() >= 1.4 and db.backends("wait_event_type = 'Lock'")


def test_idle_holder_loses_its_place(lined_up, db):
    rivals = lined_up(conflict_wait_timeout=6)
    rivals.open_door()
    assert rivals.finish(rivals.waiter)
    assert rivals.waited() < 6, "it went ahead only because its own wait had timed out"
    assert rivals.holder.attempt(f"UPDATE stock SET n = 0 WHERE id = {HOT}").codes == ["40001"]
    assert db.value("SELECT sum(n) FROM stock") == str(rivals.commits)


def test_lanes_work_with_retry_off(lined_up):
    rivals = lined_up(retry="off")
    rivals.let_holder_commit()
    assert rivals.finish(rivals.waiter)


def test_lanes_can_be_switched_off(start_pooler, direct):
    assert not Rivals(start_pooler(conflict_lanes="off"), direct).line_up()
