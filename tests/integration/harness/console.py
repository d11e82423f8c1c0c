"""A pooler with an admin and a stats user, and the means to read its console and its metrics."""

import re
import urllib.error
import urllib.request

from harness.client import PATIENCE
from toolkit.process import LOOPBACK, free_port, wait_until

ADMIN, WATCHER = "boss", "other"


class Console:
    def __init__(self, pooler, user=ADMIN, database="pgbouncer"):
        self.client = pooler.connect(user=user, database=database)
        self.run, self.attempt = self.client.run, self.client.attempt

    def show(self, what, **where):
        """The rows that have these values, as dicts with their numbers converted."""
        replies = self.run(f"SHOW {what}")
        columns, = replies.of("T")
        rows = [{name: int(value) if value is not None and oid != 25 else value
                 for (name, _, oid, *_), value in zip(columns, row, strict=True)}
                for row in replies.rows]
        return [row for row in rows if where.items() <= row.items()]

    def one(self, what, **where):
        row, = self.show(what, **where)
        return row

    def wait_for(self, what, count=1, **where):
        wait_until(lambda: len(self.show(what, **where)) == count, f"{what} with {where}")


def start_operated(start_pooler, **settings):
    """The pooler gains `console`, an admin's, and `http_port`."""
    port = free_port()
    pooler = start_pooler(**{"admin_users": f"nobody, {ADMIN}", "stats_users": WATCHER,
                             "metrics_listen": f"{LOOPBACK}:{port}", **settings})
    pooler.http_port, pooler.console = port, Console(pooler)
    return pooler


def edit_config(pooler, old, new):
    text = pooler.config.read_text()
    assert old in text
    pooler.config.write_text(text.replace(old, new))


def fetch(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://{LOOPBACK}:{port}{path}", timeout=PATIENCE) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def samples(page):
    """Maps each sample's name, with its labels as written, to its value."""
    found = re.findall(r"^([^#].*) (\S+)$", page, re.MULTILINE)
    assert len(dict(found)) == len(found), "a sample is there twice"
    return {name: float(value) for name, value in found}
