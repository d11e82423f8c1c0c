"""The roles and databases that tests use, and a superuser's view of what the server is doing."""

from harness.client import Client
from harness.login import md5_secret
from toolkit.cluster import Cluster
from toolkit.process import wait_until

PASSWORD = "open sesame"
METHOD_USERS = {"trust": "by_trust", "password": "by_password", "md5": "by_md5",
                "scram-sha-256": "by_scram"}
USERS = ("app", "other", "boss", *METHOD_USERS.values())

SETUP = "SET password_encryption = 'scram-sha-256';" + "".join(
    f"CREATE ROLE {user} LOGIN PASSWORD '{PASSWORD}';" for user in USERS) + f"""
    ALTER ROLE by_md5 PASSWORD '{md5_secret("by_md5", PASSWORD)}';
    ALTER ROLE boss SUPERUSER;
    CREATE ROLE r;
    CREATE ROLE "Odd ""Role";
    GRANT r, "Odd ""Role" TO app;
    CREATE DATABASE app OWNER app;
    CREATE DATABASE second OWNER app;
"""

RESET = """
    DO $$ DECLARE name text; BEGIN
        FOR name IN SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema)'
        LOOP EXECUTE format('DROP SCHEMA %I CASCADE', name); END LOOP;
    END $$;
    DROP ROLE IF EXISTS doomed;
    CREATE SCHEMA public AUTHORIZATION app;
    GRANT ALL ON SCHEMA public TO PUBLIC;
    SET LOCAL ROLE app;
    CREATE TABLE t (n int);
    GRANT ALL ON t TO PUBLIC;
"""

BACKENDS = "pg_stat_activity WHERE backend_type = 'client backend' AND usename <> 'postgres'"


def make_cluster(bindir):
    return Cluster(
        bindir, settings=["listen_addresses=127.0.0.1,::1", "autovacuum=off", "timezone=UTC",
                          "shared_buffers=32MB", "log_line_prefix=%u "],
        hba=[f"host all {user} all {method}" for method, user in METHOD_USERS.items()])


class Database:
    """After reset(), database `app` has no connections and holds one empty table, t (n int)."""

    def __init__(self, cluster):
        self.cluster = cluster
        cluster.sql(SETUP)
        self._admin = Client(str(cluster.folder), cluster.port).log_in(
            {"user": "postgres", "database": "app"}, None)
        self.run, self.value = self._admin.run, self._admin.value

    def reset(self):
        self.kill_backends()
        self.run(RESET)
        self._admin.transcript.clear()

    def backends(self, condition="true"):
        """The pids of backends whose pg_stat_activity row meets the condition."""
        return [int(pid) for pid, in self.run(f"SELECT pid FROM {BACKENDS} AND {condition}").rows]

    def last_backend(self):
        found = self.backends("query_start IS NOT NULL ORDER BY query_start DESC")
        return found[0] if found else None

    def wait_for_sleepers(self, count=1):
        wait_until(lambda: len(self.backends("wait_event = 'PgSleep'")) == count,
                   f"{count} backends in pg_sleep")

    def kill_backends(self, condition="true"):
        kill = f"SELECT pg_terminate_backend(pid) FROM {BACKENDS} AND {condition}"
        wait_until(lambda: not self.run(kill).rows, "backends to exit")

    def numbers(self):
        """What is committed in table t."""
        return [int(n) for n, in self.run("SELECT n FROM t ORDER BY n").rows]
