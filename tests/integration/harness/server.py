"""Somewhere to connect to. Server is PostgreSQL itself, and Pooler offers the same interface."""

import subprocess
from contextlib import contextmanager

import pytest

from harness.client import Client
from harness.database import PASSWORD
from harness.messages import PROTOCOL_3_0
from harness.replies import ServerError
from toolkit.cluster import system_tool
from toolkit.process import LOOPBACK, clean_environment


class Server:
    def __init__(self, database, port):
        self.database = database
        self.port = port
        self.clients = []

    def open(self, host=LOOPBACK):
        """A connection that has sent nothing yet."""
        self.clients.append(Client(host, self.port, self))
        return self.clients[-1]

    def connect(self, user="app", database="app", password=PASSWORD, host=LOOPBACK,
                version=PROTOCOL_3_0, **parameters):
        return self.open(host).log_in({"user": user, "database": database, **parameters},
                                      password, version)

    def refusal(self, **arguments):
        """The error with which a login fails."""
        with pytest.raises(ServerError) as caught:
            self.connect(**arguments)
        assert caught.value.report.severity == "FATAL"
        return caught.value.report

    def disconnect_all(self):
        while self.clients:
            self.clients.pop().close()

    def url(self, database="app"):
        return f"postgres://app:{PASSWORD.replace(' ', '%20')}@{LOOPBACK}:{self.port}/{database}"

    def tool(self, name, *arguments, database="app", stdin=None):
        """Runs psql, pgbench or the like to success, and returns its output."""
        environment = {**clean_environment(), "PGHOST": LOOPBACK, "PGPORT": str(self.port),
                       "PGUSER": "app", "PGPASSWORD": PASSWORD, "PGDATABASE": database}
        done = subprocess.run([system_tool(name), *map(str, arguments)], env=environment,
                              input=stdin, capture_output=True, text=True, timeout=100)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def seize(self, client, pid):
        """A direct client has only its own backend to take."""
        client.take_backend()

    @contextmanager
    def withholding(self, pid, attempts):
        """Nobody else can take a direct client's backend."""
        yield False
