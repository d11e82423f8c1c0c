"""What is measured, and the targets. A new scenario needs only an entry here."""

from dataclasses import replace

from benchmark.catalogs import LargeCatalog
from benchmark.contention import Beside, Contended, OnNewTables
from benchmark.model import (DIRECT, PGBOUNCER, PGENCORE, Contender, Group, Load, Metric, Scenario,
                             Target)
from benchmark.pgbench import script
from benchmark.raw import idle_clients, large_copy, large_result
from benchmark.throughput import Steady, reconnecting

POOLERS = (PGBOUNCER, PGENCORE)
LANES_OFF = Contender("pgencore, lanes off", "pgencore", {"conflict_lanes": 0})
BOTH_OFF = Contender("pgencore, retry and lanes off", "pgencore",
                     {"conflict_lanes": 0, "retry": "off"})
CROWD = {"max_client_conn": 10100}
SCRAM = {"auth_type": "scram-sha-256"}
SELECTS = Steady(["-S"])
EXTENDED = Steady(["-S", "-M", "extended"])
ORM_READ = Steady(script("orm-read.sql"))


def rate(bound: float, versus: Contender = PGBOUNCER) -> Target:
    return Target(Metric.RATE, "≥", bound, versus)


def cpu(bound: float, versus: Contender = PGBOUNCER) -> Target:
    return Target(Metric.CPU, "≤", bound, versus)


def stock(rows: int, think_ms: int, *arguments: str) -> Contended:
    return Contended("stock", [*script("stock.sql", rows=rows, think_ms=think_ms), *arguments])


def contended(name: str, load: Contended, commits: float = 0.9,
              failures: Target = Target(Metric.FAILED, "≤", 1)) -> Scenario:
    return Scenario(name, load, (failures, rate(commits)), (DIRECT, *POOLERS, LANES_OFF),
                    isolation="serializable")


def against(name: str, baseline: Contender, subject: Contender, load: Load,
            *targets: Target) -> Scenario:
    return Scenario(name, load, targets, (baseline, subject), subject, baseline)


def conflict_free(name: str, load: Load, isolation: str) -> Scenario:
    return replace(against(name, BOTH_OFF, PGENCORE, load, cpu(1.03, BOTH_OFF)),
                   isolation=isolation)


def workers(count: int) -> Contender:
    return Contender(f"pgencore, workers = {count}", "pgencore", {"workers": count})


ALONE = Contender("pgencore, with no other load", "pgencore", load=Steady(["-S"], clients=8))
UNPREPARED = Contender("pgencore, extended", "pgencore", load=EXTENDED)
THOUSAND = Contender("pgencore, 1,000 clients", "pgencore", load=Steady(["-S"], clients=1000))
OWN_SETTINGS = Contender("pgencore, own settings", "pgencore",
                         load=Steady(script("own-settings.sql", configured=0), clients=100))
ALWAYS_SCRUB = Contender("pgencore, server_reset_query_always", "pgencore",
                         {"server_reset_query_always": 1})
CONTENDED = ("32 SERIALIZABLE clients, from a cold start. Clients of pgencore do not retry, and "
             "the others try up to 1,000 times. Failures are a share of the clients' attempts.")
PER_BYTE = [Target(Metric.CPU_PER_BYTE, "≤", 0.6, PGBOUNCER)]

GROUPS = (
    Group("conflicts", CONTENDED, Metric.RATE, (
        contended("tpcb", Contended("tpcb", ["--builtin=tpcb-like"]), 5,
                  Target(Metric.FAILED, "≤", 0.1)),
        contended("stock-hot", stock(4, 0), 2.2),
        contended("stock-think", stock(4, 5)),
        contended("stock-wide", stock(2000, 10), 0.9, Target(Metric.FAILED, "≤", 1, PGBOUNCER)),
    )),
    Group("patterns", CONTENDED, Metric.RATE, (
        contended("two-accounts", Contended("transfer", script("transfer.sql"))),
        contended("hot-among-cold", Contended("stock", script("hot-among-cold.sql"))),
        contended("moving-spot", Contended("stock", script("moving-spot.sql"))),
        contended("on-call", Contended("on-call", script("on-call.sql"))),
        contended("two-shapes", stock(4, 0, *script("order-first.sql"))),
        contended("stock-bound", stock(4, 0, "-M", "extended")),
    )),
    Group("bystanders", "8 clients of pgbench -S, while 32 others fight over one row.",
          Metric.RATE, (
              Scenario("beside-a-lane", Beside(Steady(["-S"], clients=8), stock(1, 10)),
                       [rate(0.95, ALONE)], (ALONE, *POOLERS, LANES_OFF), baseline=ALONE),
          )),
    Group("overhead", "What 64 clients without conflicts pay for retry and lanes.", Metric.CPU, (
        conflict_free("free-selects", SELECTS, "read committed"),
        conflict_free("free-blocks", ORM_READ, "read committed"),
        conflict_free("free-serializable-reads", ORM_READ, "serializable"),
        conflict_free("free-serializable-writes",
                      OnNewTables("stock", Steady(script("own-row.sql"))), "serializable"),
    )),
    Group("queries", "Small reads by 64 clients.", Metric.CPU, (
        Scenario("simple", SELECTS, (cpu(0.9), rate(1))),
        Scenario("extended", EXTENDED, (cpu(0.9), rate(1))),
        # PgBouncer before 1.21 cannot run prepared statements in transaction mode.
        against("prepared", UNPREPARED, PGENCORE, Steady(["-S", "-M", "prepared"]),
                cpu(1, UNPREPARED)),
        Scenario("orm-read", ORM_READ, [rate(1.25)]),
    )),
    Group("state", "What keeping clients' state apart costs.", Metric.CPU, (
        against("own-settings", PGENCORE, OWN_SETTINGS, Steady(["-S"], clients=100)),
        against("always-scrub", PGENCORE, ALWAYS_SCRUB, SELECTS),
    )),
    Group("bulk", "One client moves 1 GB, in rows of 1,000 bytes.", Metric.CPU_PER_BYTE, (
        Scenario("large-result", large_result, PER_BYTE, POOLERS),
        Scenario("large-copy", large_copy, PER_BYTE, POOLERS),
    )),
    Group("logins", "8 clients that connect for each query, with SCRAM.", Metric.RATE, (
        Scenario("login", reconnecting, [rate(1)], settings=SCRAM),
        Scenario("login-tls", reconnecting, [rate(1)], POOLERS, settings=SCRAM, tls_key_bits=2048),
    )),
    Group("idle", "9,000 clients that have each run one query.", Metric.CLIENT_MEMORY, (
        Scenario("idle-clients", idle_clients, [Target(Metric.CLIENT_MEMORY, "≤", 1163)], POOLERS,
                 settings=CROWD),
    )),
    Group("crowd", "10,000 active clients of pgbench -S.", Metric.CPU, (
        Scenario("active-clients", Steady(["-S"], clients=10000),
                 (cpu(1.3, THOUSAND), Target(Metric.P99, "≤", 2, PGENCORE, Metric.P50)),
                 (THOUSAND, *POOLERS), settings=CROWD),
    )),
    Group("workers", "TLS handshakes with a 4,096-bit RSA key, where the pooler is the bottleneck, "
          "and what workers cost each other under 64 clients of pgbench -S.", Metric.RATE, (
              replace(against("handshakes", workers(1), workers(2), reconnecting),
                      tls_key_bits=4096),
              replace(against("sharing", workers(4), workers(8), SELECTS), with_metrics=True),
          )),
    # Last, because its tables stay.
    Group("catalogs", "Reading the hazard map of as many functions as tables, on one worker.",
          Metric.FIRST_READ, [
              Scenario(f"catalog-{count}", LargeCatalog(count),
                       [Target(Metric.FIRST_READ, "≤", 3000)], [PGENCORE], baseline=PGENCORE,
                       settings={"workers": 1})
              for count in (2000, 20000)]),
)
