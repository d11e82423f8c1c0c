"""Random sessions and schemas give the same replies through the pooler as on direct connections.

More seeds: scripts/test integration -k differential --seeds=1-500
"""

import re
from contextlib import ExitStack

import pytest

from harness import schema_player, schema_programs
from harness.console import start_operated
from harness.programs import generate
from harness.replies import ServerError
from harness.schemas import OUTSIDE_EFFECT
from harness.versions import server_version

CLIENTS = 3
STEPS = 400
# Every client may pin a backend, and helpers take the rest.
POOL_SIZE = 9
EPISODES = 60


def masked(replies):
    """Hides the backend's number for its temporary schema, and the order of ParameterStatus."""
    replies = [sorted(reply.value.items()) if reply.kind == "view" else reply for reply in replies]
    return [re.sub(r"pg_temp_\d+", "pg_temp", repr(reply)) for reply in replies]


def history(steps, records, client):
    lines = [f"{step.request[:300]!r}{' then a swap' * step.swap}\n    {str(record)[:300]}"
             for step, record in zip(steps, records) if step.client == client]
    return "\n".join(lines[-12:])


def unheld(server):
    """How many backends of the pool no client holds, open or not."""
    if not hasattr(server, "console"):
        return 0
    return POOL_SIZE - server.console.one("POOLS", database="app")["sv_active"]


def play(server, startups, steps):
    """Yields what each step received, and whether its client was kept from its last backend."""
    clients = [server.connect(**parameters) for parameters in startups]
    lost = {}
    for step in steps:
        client = clients[step.client]
        with ExitStack() as stack:
            pid = lost.pop(step.client, None)
            swapped = bool(pid) and stack.enter_context(
                server.withholding(pid, attempts=unheld(server) - 1))
            client.exchange(step.request)
            if step.swap and client.status == "I":
                lost[step.client] = server.database.last_backend()
            yield masked(client.transcript), swapped
            client.transcript.clear()


def test_random_sessions(start_pooler, direct, db, workers, seed):
    startups, steps = generate(seed, CLIENTS, STEPS)
    expected = [record for record, _ in play(direct, startups, steps)]
    db.reset()
    pooler = start_operated(start_pooler, workers=workers, default_pool_size=POOL_SIZE)
    swaps = 0
    for number, (record, swapped) in enumerate(play(pooler, startups, steps)):
        swaps += swapped
        if record != expected[number]:
            pytest.fail(f"seed {seed}, step {number}, start-up {startups[steps[number].client]}:\n"
                        f"{history(steps[:number + 1], expected, steps[number].client)}\n"
                        f"request: {steps[number].request[:600]!r}\n"
                        f"direct: {expected[number]}\npooled: {record}", pytrace=False)
    assert swaps >= 5, "the program hardly tested a change of backend"


def test_random_schemas(start_pooler, direct, db, workers, seed):
    script, steps = schema_programs.generate(seed, server_version(db.cluster), EPISODES)
    schema_player.install(db, script)
    oracle = schema_player.Player(direct)
    expected = [oracle.play(step) for step in steps]
    contents = oracle.contents()
    schema_player.install(db, script)
    player = schema_player.Player(start_operated(
        start_pooler, workers=workers, default_pool_size=schema_player.POOL_SIZE,
        retry_deny_functions=OUTSIDE_EFFECT, retry_max_attempts=3, log_connections=0,
        log_disconnections=0))
    for number, step in enumerate(steps):
        try:
            record = player.play(step)
        except (EOFError, OSError, ServerError) as error:
            record = [repr(error)]
        if record != expected[number]:
            pytest.fail(f"{schema_player.history(script, steps[:number + 1], expected)}\n"
                        f"seed {seed}, step {number}:\ndirect: {' | '.join(expected[number])}\n"
                        f"pooled: {' | '.join(record)}", pytrace=False)
    assert player.contents() == contents, schema_player.history(script, steps, expected)
    assert player.swaps, "the program never tested a change of backend"
