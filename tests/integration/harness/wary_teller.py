"""A teller with session state of its own, who accepts a failure only if a fault explains it."""

import time

from harness.bank import Teller
from harness.client import open_socket
from harness.messages import SYNC, call, cancel_request, close, parse
from harness.replies import Report, ServerError

USERS = ("boss", "other")
# No server, terminated, crashed, starting or stopping, and no room.
OUTAGE_CODES = ("08006", "57P01", "57P02", "57P03", "53300")
STATE = """
    SELECT session_user, current_setting('application_name'),
        coalesce(current_setting('app.owner', true), ''), current_setting('transaction_isolation'),
        (SELECT string_agg(objid::text, ' ') FROM pg_locks
            WHERE locktype = 'advisory' AND pid = pg_backend_pid())"""


class WaryTeller(Teller):
    """All of them use the same names for their settings and statements, with different contents."""

    def __init__(self, bank, seed, saboteur, pause):
        super().__init__(bank, seed)
        self.saboteur, self.pause = saboteur, pause
        self.jobs |= {self.change_setting: 1, self.prepare: 1, self.check_state: 2, self.pin: 0.3}

    def token(self):
        return str(next(self.bank.numbers))

    def connect(self):
        self.last_well = self.saboteur.epoch
        self.user, self.application = self.random.choice(USERS), self.token()
        self.setting, self.prepared, self.lock = "", None, None
        super().connect(self.user, application_name=self.application)

    def complain(self, error):
        report = error.report if isinstance(error, ServerError) else error
        is_outage = not isinstance(report, Report) or report.code in OUTAGE_CODES
        if is_outage and self.saboteur.has_struck_since(self.last_well):
            self.bank.events.append("outage")
        else:
            super().complain(error)

    def cancel(self):
        """A pooler that is out of descriptors answers with an error."""
        with open_socket(*self.client.address) as connection:
            connection.sendall(cancel_request(self.client.key))
            if answer := connection.recv(1024):
                self.complain(ConnectionRefusedError(answer))

    def ask(self, request, commits=False):
        time.sleep(self.random.uniform(0, 2 * self.pause))
        epoch, self.has_canceled = self.saboteur.epoch, False
        replies = super().ask(request, commits)
        self.last_well = epoch
        return replies

    def finish(self, *transfer):
        if self.random.random() < 0.2:
            self.check_state()
        return super().finish(*transfer)

    def check_state(self, *_):
        assert self.run(STATE).rows == [
            (self.user, self.application, self.setting, self.bank.isolation, self.lock)]
        if self.prepared:
            echo = self.token()
            assert self.ask(call("mine", [echo]) + SYNC).rows == [(self.prepared, echo)]
        self.bank.events.append("state check")
        return []

    def change_setting(self, *_):
        value, is_undone = self.token(), self.random.random() < 0.3
        if is_undone:
            self.run("BEGIN")
        self.run(f"SET app.owner = '{value}'")
        if is_undone:
            self.run("ROLLBACK")
        else:
            self.setting = value
        return self.check_state()

    def prepare(self, *_):
        value, self.prepared = self.token(), None
        self.ask(close("mine") + parse(f"SELECT {value}, $1::text", "mine") + SYNC)
        self.prepared = value
        return self.check_state()

    def pin(self, *_):
        """Leaves if it fails half way, since the lock may or may not be held then."""
        self.lock = self.token()
        try:
            self.run(f"SELECT pg_advisory_lock({self.lock})")
            self.check_state()
            assert self.run(f"SELECT pg_advisory_unlock({self.lock})").rows == [("t",)]
            self.lock = None
        finally:
            if self.lock:
                self.hang_up()
        return []
