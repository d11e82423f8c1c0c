"""A pgencore process in front of the test cluster, and the means to force a change of backend."""

import re
import shutil
import signal
import socket
from contextlib import contextmanager

from harness.client import Client
from harness.database import PASSWORD, USERS
from harness.server import Server
from toolkit.process import LOOPBACK, Daemon, free_port, scratch_folder, wait_until

SANITIZER_OPTIONS = {"UBSAN_OPTIONS": "print_stacktrace=1:halt_on_error=1"}
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING): \w+Sanitizer|runtime error:")


class Pooler(Server):
    """Keyword arguments become [pgencore] keys, and None leaves a key out.

    `databases` and `users` map entry names to their parameters; a database's host and port are
    the test cluster's unless given. `secrets` is the content of auth_file.
    """

    def __init__(self, binary, database, databases=None, users=None, secrets=None, port=None,
                 **settings):
        super().__init__(database, port or free_port())
        self.binary = binary
        self.folder = scratch_folder()
        self.config = self.folder / "pgencore.ini"
        self._helpers = []
        auth_file = self.folder / "users.txt"
        secrets = secrets or dict.fromkeys(USERS, PASSWORD)
        auth_file.write_text("".join(f'"{user}" "{text}"\n' for user, text in secrets.items()))
        self.write_config(databases or {"*": ""}, users or {}, {
            "listen_addr": LOOPBACK, "listen_port": self.port, "unix_socket_dir": self.folder,
            "auth_file": auth_file, "workers": 1, "default_pool_size": 10, **settings})

    def write_config(self, databases, users, settings):
        defaults = {"host": LOOPBACK, "port": self.database.cluster.port}

        def located(entry):
            missing = [f"{key}={value}" for key, value in defaults.items()
                       if not re.search(rf"\b{key}=", entry)]
            return " ".join([*missing, entry])

        sections = {"databases": {name: located(entry) for name, entry in databases.items()},
                    "users": users, "pgencore": settings}
        self.config.write_text("".join(
            f"[{section}]\n" + "".join(f"{k} = {v}\n" for k, v in keys.items() if v is not None)
            for section, keys in sections.items()))

    def start(self, arguments=None, **environment):
        self.daemon = Daemon([self.binary, *([self.config] if arguments is None else arguments)],
                             self.folder / "pgencore.log",
                             environment={**SANITIZER_OPTIONS, **environment})
        try:
            self.daemon.wait_for_port(self.port)
            # The Unix socket is bound a moment after the port.
            if f"unix_socket_dir = {self.folder}\n" in self.config.read_text() and (
                    arguments is None and "PGENCORE_UNIX_SOCKET_DIR" not in environment):
                self.daemon.wait_for(self._answers_on_its_socket)
        except BaseException:
            shutil.rmtree(self.folder)
            raise
        return self

    def _answers_on_its_socket(self):
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(f"{self.folder}/.s.PGSQL.{self.port}") == 0

    def log(self):
        return self.daemon.log()

    def wait_for_log(self, text, count=1):
        wait_until(lambda: self.log().count(text) >= count, f"{text!r} in the log")

    def hang_up(self, expected="configuration reloaded"):
        """Sends SIGHUP, and waits for one more such line in the log."""
        count = self.log().count(expected)
        self.daemon.process.send_signal(signal.SIGHUP)
        self.wait_for_log(expected, count + 1)

    def is_healthy(self):
        return self.daemon.process.poll() is None and not SANITIZER_REPORT.search(self.log())

    def stop(self):
        """Fails on a crash, a sanitizer's report or an exit status other than 0."""
        self.disconnect_all()
        status, log = self.daemon.stop(), self.log()
        shutil.rmtree(self.folder)
        print(log[-8000:])
        assert status == 0 and not SANITIZER_REPORT.search(log), f"pgencore exited with {status}"

    def disconnect_all(self):
        super().disconnect_all()
        while self._helpers:
            self._helpers.pop().close()

    def memory(self):
        """Resident bytes."""
        with open(f"/proc/{self.daemon.process.pid}/status") as status:
            return int(re.search(r"VmRSS:\s+(\d+)", status.read())[1]) * 1024

    def _hold_another(self, held, identity):
        """Has an idle helper take a backend, and notes it in `held` under that backend's pid."""
        idle = [h for h in self._helpers if h.status == "I" and h.identity == identity]
        if not idle:
            idle.append(Client(LOOPBACK, self.port).log_in(identity, PASSWORD))
            self._helpers += idle
        pid = idle[0].take_backend()
        held[pid] = idle[0]
        return pid

    def seize(self, client, pid):
        """Leaves `client` in a transaction on backend `pid`, which must be idle and unpinned.

        Which backend a client gets depends on its worker, so each miss takes one more of the
        wrong ones out of play.
        """
        held = {}
        while client.take_backend() != pid:
            client.release_backend()
            assert pid in self.database.backends(), f"backend {pid} was closed"
            if self._hold_another(held, client.identity) == pid:
                self._hold_another(held, client.identity)
                held.pop(pid).release_backend()
        for helper in held.values():
            helper.release_backend()

    @contextmanager
    def withholding(self, pid, attempts):
        """Has a helper hold backend `pid`, and yields whether one could: it may be pinned."""
        held = {}
        while pid not in held and len(held) < attempts:
            self._hold_another(held, {"user": "app", "database": "app"})
        holder = held.pop(pid, None)
        for helper in held.values():
            helper.release_backend()
        yield holder is not None
        if holder:
            holder.release_backend()
