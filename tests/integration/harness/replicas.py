"""A primary that allows replication, and streaming standbys of it."""

import signal
import subprocess

from harness.database import PASSWORD
from toolkit.cluster import Cluster

SECOND_LOOPBACK = "127.0.0.2"
SETTINGS = ["wal_level=logical", "shared_buffers=16MB", "autovacuum=off",
            f"listen_addresses=127.0.0.1,{SECOND_LOOPBACK}"]


class Node(Cluster):
    def __init__(self, bindir):
        super().__init__(bindir, SETTINGS, ["local replication postgres trust",
                                            "host replication all all scram-sha-256"])

    def stop(self):
        self.daemon.stop(signal.SIGINT)

    def count(self, condition):
        """Of the rows of pg_stat_activity."""
        return int(self.sql(f"SELECT count(*) FROM pg_stat_activity WHERE {condition}"))

    def set_read_only(self, value):
        self.sql(f"ALTER SYSTEM SET default_transaction_read_only = {value};"
                 "SELECT pg_reload_conf()")


class Primary(Node):
    """Has database `app`, with table t (n int), and role `app`, which may replicate."""

    def __enter__(self):
        super().__enter__()
        self.sql(f"CREATE ROLE app LOGIN REPLICATION PASSWORD '{PASSWORD}';"
                 f"CREATE ROLE other LOGIN PASSWORD '{PASSWORD}';"
                 "CREATE DATABASE app OWNER app")
        self.sql("SET ROLE app; CREATE TABLE t (n int)", "app")
        return self


class Standby(Node):
    def __init__(self, primary):
        super().__init__(primary.bindir)
        self.primary = primary

    def _create(self):
        """Copies the stopped primary, since pg_basebackup refuses a server newer than itself."""
        self.primary.stop()
        subprocess.run(["cp", "-a", self.primary.data, self.data], check=True)
        self.primary.start()
        (self.data / "standby.signal").touch()
        self.settings.append(
            f"primary_conninfo=host={self.primary.folder} port={self.primary.port} user=postgres")

    def promote(self):
        assert self.sql("SELECT pg_promote()") == "t"
