"""Samples, on a thread of its own, the server's backends and the pooler's resources."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

from harness.database import BACKENDS
from harness.saboteur import DATABASE_LIMIT, OUTAGES, connect_as_superuser, count_descriptors

INTERVAL = 0.05


class Gauges:
    """`readings` holds (resident kB, descriptors), and `excesses` each breach of a limit."""

    def __init__(self, saboteur):
        self.saboteur, self.pooler = saboteur, saboteur.pooler
        self.readings, self.excesses, self.backend_counts = [], [], Counter()

    def read(self):
        return self.pooler.memory() // 1024, count_descriptors(self.pooler)

    def count_backends(self, client):
        """One look is not atomic, but backends that two looks both see did exist together."""
        limit = self.saboteur.pool_limit
        first, second = (set(client.run(f"SELECT pid, usename FROM {BACKENDS}").rows)
                         for _ in range(2))
        limit = max(limit, self.saboteur.pool_limit)
        client.transcript.clear()
        pools = Counter(user for _, user in first & second)
        self.backend_counts[pools.total()] += 1
        if pools.total() > DATABASE_LIMIT or max(pools.values(), default=0) > limit:
            self.excesses.append((dict(pools), limit))

    def watch(self, done):
        cluster = self.pooler.database.cluster
        while not done.is_set():
            with suppress(*OUTAGES), closing(connect_as_superuser(cluster)) as client:
                while not done.wait(INTERVAL):
                    self.count_backends(client)
                    with suppress(OSError, TypeError):  # The pooler has just been killed.
                        self.readings.append(self.read())

    @contextmanager
    def watching(self):
        done = threading.Event()
        with ThreadPoolExecutor(1) as thread:
            watcher = thread.submit(self.watch, done)
            try:
                yield
            finally:
                done.set()
        watcher.result()
