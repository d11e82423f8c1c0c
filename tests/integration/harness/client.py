"""A client that sends exactly the bytes that it is given and records what comes back.

`transcript` holds the replies after login. ParameterStatus appears in it only as the change of
view at each ReadyForQuery, since a pooler may report a value at another point or twice.
"""

import select
import socket
import struct
from contextlib import contextmanager

from harness import messages
from harness.login import Login
from harness.replies import Replies, Reply, ServerError, decode

PATIENCE = 20


def open_socket(host, port):
    if not host.startswith("/"):
        connection = socket.create_connection((host, port), PATIENCE)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(PATIENCE)
    connection.connect(f"{host}/.s.PGSQL.{port}")
    return connection


class Client:
    def __init__(self, host, port, server=None):
        self.address = (host, port)
        self.server = server
        self.socket = open_socket(host, port)
        self.parameters = {}
        self.transcript = []
        self.status = None
        self._recorded_view = {}

    def log_in(self, parameters, password, version=messages.PROTOCOL_3_0):
        self.identity = {key: parameters[key] for key in ("user", "database")}
        self.login = Login(parameters["user"], password)
        self.greeting = Replies()
        self.send(messages.startup(parameters, version))
        while (reply := self.read()).kind != "Z":
            self.greeting.append(reply)
            if reply.kind == "E":
                self.close()
                raise ServerError(reply.value)
            if reply.kind == "R" and (answer := self.login.answer(reply.value)):
                self.send(answer)
        self.key, = self.greeting.of("K")
        self.transcript = [Reply("view", dict(self.parameters))]
        return self

    def close(self):
        """Vanishes, with no Terminate."""
        self.socket.close()

    def send(self, *parts):
        self.socket.sendall(b"".join(parts))

    def receive(self, size):
        data = bytearray()
        while len(data) < size:
            chunk = self.socket.recv(min(size - len(data), 1 << 20))
            if not chunk:
                raise EOFError(f"connection closed after {self.transcript[-3:]}")
            data += chunk
        return bytes(data)

    def read(self):
        kind, size = struct.unpack("!cI", self.receive(5))
        reply = decode(kind.decode(), self.receive(size - 4))
        if reply.kind == "S":
            self.parameters.update([reply.value])
            return reply
        if reply.kind == "Z":
            self.status = reply.value
            if changes := self.parameters.items() - self._recorded_view.items():
                self.transcript.append(Reply("view", dict(changes)))
                self._recorded_view = dict(self.parameters)
        self.transcript.append(reply)
        return reply

    def until(self, kinds="Z", count=1):
        """Reads until `count` replies of any of these kinds have come."""
        replies = Replies()
        while count:
            reply = self.read()
            count -= reply.kind in kinds
            if reply.kind != "S":
                replies.append(reply)
        return replies

    def until_closed(self):
        replies = Replies()
        try:
            while True:
                replies.append(self.read())
        except (EOFError, ConnectionResetError):
            return replies

    def is_silent(self, seconds=0.2):
        return not select.select([self.socket], [], [], seconds)[0]

    def exchange(self, *parts):
        """Sends in one write, and reads a ReadyForQuery for each Query, Sync and FunctionCall."""
        self.send(*parts)
        return self.until("Z", sum(kind in "QSF" for kind in messages.kinds(b"".join(parts))))

    def attempt(self, sql):
        return self.exchange(messages.query(sql))

    def run(self, sql):
        return self.attempt(sql).checked()

    def value(self, sql):
        (value,), = self.run(sql).rows
        return value

    def cancel(self, key=None):
        """Returns once the server has closed the request's connection, as libpq does."""
        with open_socket(*self.address) as connection:
            connection.sendall(messages.cancel_request(key or self.key))
            assert connection.recv(1) == b""

    @contextmanager
    def off_the_record(self):
        length = len(self.transcript)
        yield
        self.transcript[length:] = [r for r in self.transcript[length:] if r.kind == "view"]

    def backend_pid(self):
        with self.off_the_record():
            return int(self.value("SELECT pg_backend_pid()"))

    def take_backend(self):
        """Opens a transaction that holds a backend, and returns its pid."""
        with self.off_the_record():
            self.run("BEGIN")
        return self.backend_pid()

    def release_backend(self):
        with self.off_the_record():
            self.run("ROLLBACK")

    @contextmanager
    def holding_last_backend(self, pid=None):
        """Keeps a transaction open on the backend that any client used last, or on `pid`.

        This client sees what was left there, and the others have to use another backend.
        """
        self.server.seize(self, pid or self.server.database.last_backend())
        yield
        self.release_backend()
