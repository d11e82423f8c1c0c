"""Causes faults in one pooler and its cluster, one at a time, and sees both recover from each.

Use it on the main thread: a process that it starts again dies with the thread that started it.
"""

import os
import random
import resource
import signal
import time
from collections import Counter
from contextlib import ExitStack, closing, contextmanager, suppress

from harness.client import Client
from harness.console import Console, edit_config
from harness.database import Database
from harness.replies import ServerError
from harness.wary_teller import USERS
from toolkit.process import LOOPBACK, wait_until

POOL_SIZES, DATABASE_LIMIT = (5, 4, 3, 2), 7
SETTINGS = {"workers": 4, "default_pool_size": POOL_SIZES[0], "admin_users": "boss",
            "max_db_connections": DATABASE_LIMIT, "server_login_retry": 0.1}
OUTAGES = (EOFError, ConnectionError, FileNotFoundError, ServerError)


def connect_as_superuser(cluster):
    """Waits for a cluster that is starting."""
    def attempt():
        with suppress(*OUTAGES):
            return Client(str(cluster.folder), cluster.port).log_in(
                {"user": "postgres", "database": "app"}, None)

    return wait_until(attempt, "PostgreSQL to accept a connection")


def send_signal(pid, number):
    with suppress(ProcessLookupError):
        os.kill(pid, number)


def count_descriptors(pooler):
    return len(os.listdir(f"/proc/{pooler.daemon.process.pid}/fd"))


class RestartableDatabase(Database):
    def reconnect(self):
        self._admin.close()
        self._admin = connect_as_superuser(self.cluster)
        self.run, self.value = self._admin.run, self._admin.value

    def wait_for_crash(self):
        self._admin.until_closed()


class Saboteur:
    """`epoch` is odd while clients may notice a fault. No pool may be larger than `pool_limit`."""

    def __init__(self, pooler, seed):
        self.pooler, self.db, self.random = pooler, pooler.database, random.Random(seed)
        self.epoch, self.pool_limit, self.counts = 0, POOL_SIZES[0], Counter()
        self.faults = [self.terminate_backends, self.crash_backend, self.restart_server,
                       self.freeze_server, self.resize_pools, self.exhaust_descriptors]
        self.settle_in()

    def settle_in(self):
        """Bystanders are between transactions during each fault, and must not notice it."""
        self.console = Console(self.pooler)
        self.bystanders = {user: self.pooler.connect(user) for user in USERS}
        for user, client in self.bystanders.items():
            client.run(f"SET app.owner = 'idle {user}'")
            client.run("PREPARE mine AS SELECT current_setting('app.owner')")
        self.check_bystanders()

    def check_bystanders(self):
        for user, client in self.bystanders.items():
            assert client.value("EXECUTE mine") == f"idle {user}"

    def has_struck_since(self, epoch):
        return epoch % 2 == 1 or epoch != self.epoch

    def play_round(self, may_kill_pooler, rest):
        faults = self.faults + [self.kill_pooler] * may_kill_pooler
        for fault in self.random.sample(faults, len(faults)):
            time.sleep(rest * self.random.uniform(0.5, 1.5))
            fault()
            self.counts[fault.__name__] += 1
            self.check_bystanders()

    @contextmanager
    def striking(self):
        self.epoch += 1
        yield
        self.epoch += 1

    def wait_for_service(self):
        def is_served(user):
            with suppress(*OUTAGES), ExitStack() as stack:
                client = self.pooler.connect(user)
                stack.callback(client.close)
                return client.value("SELECT 1")

        wait_until(lambda: all(map(is_served, USERS)), "the pools to recover")

    def wait_for_exits(self, pids):
        wait_until(lambda: not any(os.path.exists(f"/proc/{pid}") for pid in pids), "exits")

    def some_backends(self):
        pids = sorted(wait_until(self.db.backends, "a backend"))
        return self.random.sample(pids, 1 + int(self.random.random() * len(pids)))

    def terminate(self, pids):
        self.db.run(f"SELECT pg_terminate_backend(unnest(ARRAY{pids}))")
        self.wait_for_exits(pids)

    def terminate_backends(self):
        with self.striking():
            self.terminate(self.some_backends())
            self.wait_for_service()

    def crash_backend(self):
        """PostgreSQL then ends every other backend, and recovers from its log."""
        with self.striking():
            # One that is held cannot exit by itself before the signal comes.
            holder = self.pooler.connect(USERS[0])
            os.kill(holder.take_backend(), signal.SIGKILL)
            self.db.wait_for_crash()
            holder.until_closed()
            holder.close()
            self.db.reconnect()
            self.wait_for_service()

    def restart_server(self):
        with self.striking():
            self.db.cluster.daemon.stop(self.random.choice([signal.SIGINT, signal.SIGQUIT]))
            self.db.cluster.start()
            self.db.reconnect()
            self.wait_for_service()

    def freeze_server(self):
        """Excuses nothing: clients only wait, and the console still answers."""
        pids = [self.db.cluster.daemon.process.pid, *self.db.backends()]
        with ExitStack() as stack:
            for pid in pids:
                stack.callback(send_signal, pid, signal.SIGCONT)
                send_signal(pid, signal.SIGSTOP)
            time.sleep(self.random.uniform(0.2, 1.5))
            assert self.console.show("POOLS", database="app")

    def resize_pools(self):
        """Excuses nothing. A smaller limit counts once the pooler says that it has got there."""
        old = self.pool_limit
        new = self.random.choice([size for size in POOL_SIZES if size != old])
        self.pool_limit = max(old, new)
        edit_config(self.pooler, f"default_pool_size = {old}", f"default_pool_size = {new}")
        self.console.run("RELOAD")

        def largest_pool():
            servers = Counter(row["user"] for row in self.console.show("SERVERS"))
            return max(*(servers[user] for user in USERS),
                       *(len(self.db.backends(f"usename = '{user}'")) for user in USERS))

        wait_until(lambda: largest_pool() <= new, "the pools to shrink")
        self.pool_limit = new

    def exhaust_descriptors(self):
        """Stalled logins take all that clients may have. Then the pooler's reserve goes too."""
        pid = self.pooler.daemon.process.pid
        limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)

        def limit_to(count):
            resource.prlimit(pid, resource.RLIMIT_NOFILE, (count, limits[1]))

        def is_turned_away():
            stranger = stack.enter_context(closing(Client(LOOPBACK, self.pooler.port)))
            stranger.send(b"\0")  # A connection is not accepted while it is silent.
            return not stranger.is_silent(0.02)

        with self.striking():
            with ExitStack() as stack:
                stack.callback(limit_to, limits[0])
                limit_to(count_descriptors(self.pooler) + 10)
                wait_until(is_turned_away, "a refusal")
                time.sleep(0.2)
                victims = self.some_backends()
                limit_to(self.random.choice([3, count_descriptors(self.pooler)]))
                self.terminate(victims)
                time.sleep(0.3)
            self.wait_for_service()

    def kill_pooler(self):
        """Its backends are given time to end, as the next process cannot know of them."""
        with self.striking():
            assert self.pooler.is_healthy()
            self.pooler.daemon.stop(signal.SIGKILL)
            wait_until(lambda: not self.db.backends(), "the orphaned backends to exit")
            self.pooler.start()
            self.settle_in()
