"""How long the hazard map of a large database takes to read, and whom that holds up."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from socket import socket

from benchmark.endpoints import NAME, Endpoint
from benchmark.model import Metric, Sample
from benchmark.raw import log_in, query, read_until_ready

AT_ONCE = 200  # A transaction has room for only so many locks.

# Each function has about 500 bytes of source, writes its table and calls the one before it.
CREATE = """DO $$ BEGIN FOR n IN {first}..{last} LOOP
    EXECUTE format('CREATE TABLE many.t%s (id serial PRIMARY KEY, n int CHECK (n > 0))', n);
    EXECUTE format($f$CREATE FUNCTION many.f%s(amount int) RETURNS int LANGUAGE plpgsql AS $b$
        DECLARE total int; made int;
        BEGIN
            IF amount IS NULL THEN RETURN 0; END IF;
            SELECT coalesce(sum(n), 0) INTO total FROM many.t%1$s WHERE id > amount;
            IF total > 1000 THEN RAISE EXCEPTION 'too much: %%', total; END IF;
            INSERT INTO many.t%1$s (n) VALUES (amount) RETURNING id INTO made;
            UPDATE many.t%1$s SET n = n + total WHERE id = made;
            RETURN made + many.f%s(amount - 1);
        END $b$ $f$, n, n - 1);
END LOOP; END $$;"""


def ask(connection: socket, sql: str) -> None:
    connection.sendall(query(sql))
    read_until_ready(connection)


def milliseconds_to_verdict(connection: socket, sql: str) -> float:
    """A client's next transaction waits until the map has judged its last."""
    began = time.monotonic()
    ask(connection, sql)
    ask(connection, "SHOW work_mem")
    return (time.monotonic() - began) * 1000


def longest_local_answer(connection: socket, until: "Future[float]") -> float:
    """DISCARD ALL needs no backend, so it waits only for its worker."""
    longest = 0.0
    while not until.done():
        began = time.monotonic()
        ask(connection, "DISCARD ALL")
        longest = max(longest, time.monotonic() - began)
        time.sleep(0.002)
    return longest * 1000


@dataclass(frozen=True)
class LargeCatalog:
    """The objects stay, so that a larger load can add to them."""
    count: int

    def create(self, endpoint: Endpoint) -> None:
        made = int(endpoint.cluster.sql(
            "SET client_min_messages = error; CREATE SCHEMA IF NOT EXISTS many;"
            f"GRANT USAGE ON SCHEMA many TO {NAME};"
            "SELECT count(*) FROM pg_proc WHERE pronamespace = 'many'::regnamespace", NAME))
        endpoint.cluster.sql("".join(CREATE.format(first=first, last=first + AT_ONCE - 1)
                                     for first in range(made + 1, self.count, AT_ONCE)), NAME)

    def __call__(self, endpoint: Endpoint, _seconds: int) -> Sample:
        self.create(endpoint)
        began = time.monotonic()
        with ThreadPoolExecutor() as threads, log_in(endpoint) as caller, \
                log_in(endpoint) as bystander:
            logins = (time.monotonic() - began) * 1000
            reading = threads.submit(milliseconds_to_verdict, caller, "SELECT many.f1(NULL)")
            stall = longest_local_answer(bystander, reading)
            ask(caller, "CREATE OR REPLACE FUNCTION one() RETURNS int LANGUAGE sql AS 'SELECT 1'")
            return {Metric.FIRST_READ: logins + reading.result(), Metric.STALL: stall,
                    Metric.RENEWAL: milliseconds_to_verdict(caller, "SELECT one()"),
                    Metric.MEMORY: endpoint.resident_bytes() / 1e6}
