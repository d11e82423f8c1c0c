"""Plays a program from schema_programs on a server, and records all that two runs must share."""

import re
from contextlib import contextmanager, nullcontext

from harness.messages import query
from harness.replies import Replies
from harness.schema_programs import CLIENTS, STATE, Conflict, Login
from harness.schemas import CONTENTS, FIXED, LASTING_EFFECTS
from harness.state import POSSESSIONS
from toolkit.process import wait_until

# Every client may pin a backend, and helpers take the rest.
POOL_SIZE = 2 * CLIENTS
# How long a request gets to be answered with no backend.
FULL_POOL_SECONDS = 0.03
RECENT_STEPS = 25


def install(db, script):
    db.reset()
    db.run(f"SET LOCAL ROLE app; {FIXED}{script}")


def show_reply(reply):
    if reply.kind == "view":
        return f"S {sorted(reply.value.items())}"
    return f"{reply.kind} {reply.value}" if reply.value else reply.kind


def show_request(data):
    """Each message's type and what is legible of its body."""
    shown = []
    while data:
        end = 1 + int.from_bytes(data[1:5], "big")
        body = data[5:end].decode().replace(STATE, "<STATE>").replace(POSSESSIONS, "<POSSESSIONS>")
        shown.append(" ".join([chr(data[0]), *re.findall("[ -~]+", body)]))
        data = data[end:]
    return f"[{', '.join(shown)}]"


def show_step(step):
    if isinstance(step, Login):
        what = f"logs in with {step.parameters}"
    elif isinstance(step, Conflict):
        what = " ".join([*map(show_request, step.before), f"(rival: {step.rival})",
                         *map(show_request, step.after)])
    else:
        what = (show_request(step.data) + " on a full pool" * step.full_pool
                + " then a swap" * step.swap)
    return f"client {step.client}: {what}"


def history(script, steps, records):
    """The schema, the last steps with their records, and the earlier steps that define things."""
    lines = ["The schema is harness.schemas.FIXED, and then:", script]
    migrating = set()  # The clients whose open block has changed the schema.
    for number, (step, record) in enumerate(zip(steps, records)):
        line = f"{number}. {show_step(step)}"
        if re.search("CREATE |ALTER ", line):
            migrating.add(step.client)
        if number >= len(steps) - RECENT_STEPS:
            results = [item for item in record if not re.match(r"[123ntT]\b", item)]
            lines.append(f"{line}\n      {' | '.join(results)[:400]}")
        elif step.client in migrating or re.search(r"logs in|app\.org =|PREPARE |P s\d", line):
            lines.append(line)
        if "Z I" in record:
            migrating.discard(step.client)
    return "\n".join(lines)


class Player:
    """`server` is PostgreSQL itself, or a pooler from start_operated() with pools of POOL_SIZE."""

    def __init__(self, server):
        self.server, self.db = server, server.database
        self.is_pooled = hasattr(server, "console")
        self.clients, self.helpers = {}, {}
        # The backend that each client is to be kept from in its next step.
        self.lost = {}
        self.swaps = self.conflicts = 0

    def lasting_effects(self):
        return [effect for effect, in self.db.run(LASTING_EFFECTS).rows]

    def contents(self):
        return self.db.run(CONTENTS).rows

    def play(self, step):
        """Returns the replies that the step's client received, and the lasting effects so far."""
        if isinstance(step, Login):
            self._log_in(step)
        else:
            client = self.clients[step.client]
            pid = self.lost.pop(step.client, None)
            if isinstance(step, Conflict):
                with self._withholding(client, pid) if pid else nullcontext():
                    self._lose(client, step)
            elif step.full_pool and self.is_pooled:
                self._exchange_on_full_pool(client, step.data)
            else:
                with self._withholding(client, pid) if pid else nullcontext():
                    client.exchange(step.data)
                    if step.swap and self.is_pooled and client.status == "I":
                        self.lost[step.client] = self.db.last_backend()
        client = self.clients[step.client]
        replies, client.transcript = client.transcript, []
        return [*map(show_reply, replies), *self.lasting_effects()]

    def _log_in(self, step):
        if step.client in self.clients:
            self.clients[step.client].close()
        self.clients[step.client] = self.server.connect(**step.parameters)

    def _lose(self, client, step):
        """Retries once as a careful application would: only if the rollback undid everything.

        The first run is then forgotten, so it makes no difference whether the pooler rescued it.
        After a lasting effect, the error stays in the transcript, and a rescue is a difference.
        """
        effects = self.lasting_effects()
        for data in step.before:
            client.exchange(data)
        self.db.run(step.rival)
        for data in step.after:
            client.exchange(data)
        if "40001" in Replies(client.transcript).codes and self.lasting_effects() == effects:
            client.transcript.clear()
            for data in step.before + step.after:
                client.exchange(data)
        # Each run has drawn numbers, and the pooler is free to choose how many runs there are.
        self.conflicts += 1
        self.db.run(f"SELECT setval('ids', {self.conflicts * 100_000})")

    def _helpers_of(self, client):
        user = client.identity["user"]
        if user not in self.helpers:
            self.helpers[user] = [self.server.connect(user=user) for _ in range(POOL_SIZE)]
        return self.helpers[user]

    @contextmanager
    def _withholding(self, client, pid):
        """Has a helper hold backend `pid`, if one can get it and leave enough for the clients."""
        holders = []
        for helper in self._helpers_of(client)[:POOL_SIZE - CLIENTS]:
            holders.append(helper)
            if helper.take_backend() == pid:
                self.swaps += 1
                break
        yield
        for helper in holders:
            helper.release_backend()

    def _exchange_on_full_pool(self, client, data):
        """Some helpers may have to queue, since clients can have pinned backends."""
        helpers = self._helpers_of(client)
        for helper in helpers:
            helper.send(query("BEGIN; SELECT 1"))
        wait_until(lambda: self.server.console.one("POOLS", **client.identity)["sv_active"]
                   >= POOL_SIZE, "the pool to fill")
        client.send(data)
        client.is_silent(FULL_POOL_SECONDS)
        for helper in helpers:
            helper.send(query("ROLLBACK"))
        for helper in helpers:
            helper.until("Z", 2).checked()
        client.until()
