"""The settings of retry, and what ends one early."""

from dataclasses import replace

import pytest

from harness.messages import PROTOCOLS, extended, query
from harness.scenes import (BEGIN, GAVE_UP, INCREMENT, LOG, READ, RIVAL, SERIALIZABLE, Scene,
                            assert_fails, assert_rescued, block, count_runs, create_tables, play,
                            wait_for_lock)
from toolkit.process import wait_until

SEEN = Scene()
UNSEEN = Scene(["BEGIN"], conflict=block, login=SERIALIZABLE)
DOOMED = """CREATE FUNCTION doomed(secret text DEFAULT '') RETURNS int LANGUAGE plpgsql AS $$ BEGIN
    PERFORM nextval('runs');
    RAISE 'never %', secret USING ERRCODE = '40001', DETAIL = 'In detail.', HINT = 'Give up.';
END $$"""
ENDLESS = {"retry_max_attempts": 100000, "retry_timeout": 600}


def before(scene, *steps):
    return replace(scene, steps=(*steps, *scene.steps))


def logging_in(scene, **parameters):
    return replace(scene, login={**scene.login, **parameters})


# Each gives the pooler's settings for a level, and what the client does to ask for it.
WAYS = {
    "global": lambda level: ({"retry": level}, lambda scene: scene),
    "database": lambda level: ({"databases": {"app": f"retry={level}"}}, lambda scene: scene),
    "user": lambda level: ({"users": {"app": f"retry={level}"}}, lambda scene: scene),
    "environment": lambda level: ({"environment": {"PGENCORE_RETRY": level}}, lambda scene: scene),
    "set": lambda level: ({}, lambda scene: before(scene, f"SET pgencore.retry = {level}")),
    "set_config": lambda level: ({}, lambda scene: before(
        scene, f"SELECT set_config('pgencore.retry', '{level}', false)")),
    "set local": lambda level: ({}, lambda scene: replace(scene, steps=(
        scene.steps[0], f"SET LOCAL pgencore.retry = '{level}'", *scene.steps[1:]))),
    "start-up options": lambda level: ({}, lambda scene: logging_in(
        scene, options=f"-c pgencore.retry={level}")),
}


@pytest.mark.parametrize("level", ["off", "unseen", "verified"])
@pytest.mark.parametrize("way", WAYS)
def test_level_can_be_set(start_pooler, way, level):
    settings, asking = WAYS[way](level)
    pooler = start_pooler(**{"retry": "off" if level == "verified" else "verified", **settings})
    if level == "verified":
        assert_rescued(pooler, asking(SEEN))
    else:
        assert_fails(pooler, asking(SEEN), why="set to unseen" if level == "unseen" else None)
    (assert_fails if level == "off" else assert_rescued)(pooler, asking(UNSEEN))


@pytest.mark.parametrize("steps", [
    ("BEGIN", "SET LOCAL pgencore.retry = off", "COMMIT"),
    ("BEGIN", "SET pgencore.retry = off", "ROLLBACK"),
    ("SET pgencore.retry = off", "RESET pgencore.retry"),
    ("SET pgencore.retry = off", "RESET ALL"),
    ("SET pgencore.retry = off", "DISCARD ALL"),
], ids="; ".join)
def test_level_ends_as_any_setting_does(pooler, steps):
    assert_rescued(pooler, before(SEEN, *steps))


def test_level_stays_with_its_client(start_pooler, direct, db):
    pooler = start_pooler(default_pool_size=1)
    create_tables(db)
    wary, trusting, rival = pooler.connect(), pooler.connect(), direct.connect()
    wary.run("SET pgencore.retry = off")
    for client, codes in [(trusting, []), (wary, ["40001"]), (trusting, [])]:
        client.run(f"{BEGIN}; INSERT INTO log VALUES (1)")
        rival.run(RIVAL)
        assert client.attempt(INCREMENT).codes == codes
        client.run("COMMIT")
    assert db.numbers() == [32]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("large", ["SELECT repeat('x', 9000)", f"SELECT length('{'x' * 9000}')"],
                         ids=["replies", "requests"])
def test_journal_is_bounded(start_pooler, large, protocol):
    pooler = start_pooler(retry_max_bytes="8kB")
    assert_fails(pooler, Scene((BEGIN, LOG, large)), protocol, "retry_max_bytes")
    assert_rescued(pooler, before(SEEN, BEGIN, large, "COMMIT"), protocol)


def test_deny_list(start_pooler):
    pooler = start_pooler(retry_deny_functions="send_mail, md5")
    setup = "CREATE FUNCTION send_mail() RETURNS int LANGUAGE sql AS 'SELECT 1'"
    for sql in ("SELECT md5('')", "SELECT Public.SEND_MAIL ()", 'SELECT * FROM "send_mail"()'):
        assert_fails(pooler, Scene((BEGIN, LOG, sql), setup=setup), why="an effect")
    assert_rescued(pooler, Scene((BEGIN, LOG, "SELECT 'send_mail()' -- md5('')")))


@pytest.fixture
def doomed(db):
    create_tables(db)
    db.run(DOOMED)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("in_block", [False, True])
def test_function_that_always_fails(start_pooler, direct, db, doomed, protocol, in_block):
    errors = []
    for server in (direct, start_pooler(retry_max_attempts=3)):
        client = server.connect()
        if in_block:
            client.run("BEGIN; INSERT INTO t VALUES (1)")
        replies = client.exchange(protocol("SELECT doomed()"))
        assert replies.status == ("E" if in_block else "I")
        errors.append(replies.error.fields)
        client.run("COMMIT")
    hint = f"Give up. {GAVE_UP}retry_max_attempts was reached."
    assert errors[1] == {**errors[0], "H": hint}
    assert (count_runs(db), db.numbers()) == (1 + 1 + 3, [0])


def test_time_is_bounded(start_pooler, db, doomed):
    client = start_pooler(**{**ENDLESS, "retry_timeout": 0.3}).connect()
    error = client.attempt("SELECT doomed()").error
    assert error.code == "40001" and "retry_timeout" in error.fields["H"]
    assert count_runs(db) > 1


@pytest.fixture
def stuck_in_replay(start_pooler, direct, db):
    """Gives a pooler, a client whose replay waits for a lock, and the holder of that lock."""
    def stage(**settings):
        create_tables(db)
        pooler = start_pooler(default_pool_size=1, **settings)
        client, rival = pooler.connect(), direct.connect()
        client.run(f"{BEGIN}; INSERT INTO log VALUES (1)")
        rival.run(RIVAL)
        rival.send(query("BEGIN; LOCK TABLE log"))
        wait_for_lock(db)
        client.send(query(f"{INCREMENT}; COMMIT"))
        rival.until().checked()
        wait_for_lock(db)
        return pooler, client, rival
    return stage


def test_timeout_ends_a_replay_that_waits_for_a_lock(stuck_in_replay, db):
    _, client, rival = stuck_in_replay(retry_timeout=0.5)
    replies = client.until()
    assert (replies.error.code, replies.status) == ("40001", "E")
    assert "retry_timeout" in replies.error.fields["H"]
    rival.run("COMMIT")
    client.run("ROLLBACK")
    assert (client.value("SELECT count(*) FROM log"), db.numbers()) == ("0", [10])


def test_cancel_ends_a_replay_that_waits_for_a_lock(stuck_in_replay, db):
    _, client, rival = stuck_in_replay()
    client.cancel()
    replies = client.until()
    assert replies.error.code in ("40001", "57014") and replies.status == "E"
    rival.run("COMMIT")
    client.run("ROLLBACK")
    assert (client.value("SELECT count(*) FROM log"), db.numbers()) == ("0", [10])


def test_disconnect_ends_a_replay_before_its_commit(stuck_in_replay, db):
    pooler, client, rival = stuck_in_replay()
    client.close()
    successor = pooler.connect()
    successor.run("SELECT 1")  # It has the only backend, so the pooler has seen the first one go.
    rival.run("COMMIT")
    wait_until(lambda: not db.backends("state <> 'idle'"), "the abandoned backend to end")
    assert (successor.value("SELECT count(*) FROM log"), db.numbers()) == ("0", [10])


def test_client_is_disconnected_if_the_backend_dies_in_a_replay(stuck_in_replay, db):
    pooler, client, rival = stuck_in_replay()
    db.kill_backends("wait_event_type = 'Lock'")
    assert client.until_closed().error.severity == "FATAL"
    rival.run("COMMIT")
    assert (pooler.connect().value("SELECT count(*) FROM log"), db.numbers()) == ("0", [10])


@pytest.mark.parametrize("ending", ["cancel", "close"])
def test_endless_retry_can_be_ended(start_pooler, db, doomed, workers, ending):
    pooler = start_pooler(default_pool_size=1, workers=workers, **ENDLESS)
    client, successor = pooler.connect(), pooler.connect()
    client.send(query("SELECT doomed()"))
    wait_until(lambda: count_runs(db) > 4, "some replays")
    getattr(client, ending)()
    if ending == "cancel":
        replies = client.until()
        assert replies.error.code in ("40001", "57014") and replies.status == "I"
    successor.run("SELECT 1")
    runs = count_runs(db)
    successor.run("SELECT pg_sleep(0.3)")
    assert count_runs(db) == runs


def test_shape_that_always_diverges_is_no_longer_replayed(start_pooler, direct, db):
    create_tables(db)
    pooler = start_pooler()
    client, rival = pooler.connect(), direct.connect()
    hints = []
    for number in range(60):
        client.run(BEGIN)
        client.run(f"INSERT INTO log SELECT n + {number} FROM t RETURNING n")
        rival.run(RIVAL)
        hints.append(client.attempt(INCREMENT).error.fields["H"])
        client.run("ROLLBACK")
    replayed = ["a second run gave" in hint for hint in hints]
    assert all(replayed[:5]) and 0 < sum(replayed[30:]) <= 3
    assert sum("keep giving other results" in hint for hint in hints) == replayed.count(False)
    assert count_runs(db) == 60 + sum(replayed)
    assert_rescued(pooler, SEEN)


def test_log_holds_none_of_the_journal(start_pooler):
    pooler = start_pooler(retry_max_attempts=2)
    pooler.daemon.stop()
    pooler.start(["-v", pooler.config])
    secrets = ("SELECT 'hush-literal', reverse('wor-hsuh')", extended("SELECT $1", ["hush-bound"]))
    rescued = play(pooler, Scene((BEGIN, *secrets, LOG)))
    diverged = play(pooler, Scene((BEGIN, *secrets, READ)))
    exhausted = play(pooler, Scene(losing="SELECT doomed('hush-error')", setup=DOOMED))
    assert [len(outcome.hints) for outcome in (rescued, diverged, exhausted)] == [0, 1, 1]
    pooler.daemon.stop()
    assert "backend app/app" in pooler.log() and "hush" not in pooler.log()


def test_statement_timeout_set_in_session_mode_ends_the_replays(start_pooler, db):
    db.run("""CREATE FUNCTION lose() RETURNS int LANGUAGE plpgsql AS
              $$ BEGIN PERFORM pg_sleep(0.3); RAISE serialization_failure; END $$""")
    alice = start_pooler(pool_mode="session", retry_timeout=60, retry_max_attempts=20).connect()
    alice.run("SET statement_timeout = 1000")
    error, = alice.attempt("SELECT lose()").of("E")
    assert "statement_timeout was reached" in error.fields["H"]
