"""Transactions that keep colliding take turns, and waiting for a turn harms nobody."""

import pytest

from harness.rivals import COLD, FORMS, HOT, Rivals
from harness.scenes import BEGIN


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
