"""The bank's books, each client's state and the pools' limits hold while things break.

For a long run, with its figures:
    pytest -s tests/integration/product/test_bank_faults.py --fault-seconds=1200 --fault-pause=0.02
"""

import time
from functools import partial

import pytest

from harness.bank import Bank
from harness.console import Console
from harness.database import make_cluster
from harness.gauges import Gauges
from harness.pooler import Pooler
from harness.saboteur import (DATABASE_LIMIT, SETTINGS, RestartableDatabase, Saboteur,
                              count_descriptors)
from harness.wary_teller import USERS, WaryTeller
from toolkit.process import wait_until

# Shares of the run. Killing the pooler resets its memory, so that stops early.
KILLS_END, WARM_UP_ENDS = 0.1, 0.25
LONG_RUN, MOST_GROWTH_KB = 300, 1024


@pytest.fixture
def victim(pytestconfig, binary):
    """A pooler and a cluster that no other test shares."""
    with make_cluster(pytestconfig.getoption("pg_bindir")) as cluster:
        database = RestartableDatabase(cluster)
        database.reset()
        database.run("ALTER ROLE other SUPERUSER")
        pooler = Pooler(binary, database, **SETTINGS).start()
        yield pooler
        pooler.stop()


def cause_faults(saboteur, bank, gauges, seconds):
    """Returns how many readings were taken during the warm-up."""
    started, elapsed, warm_up = time.monotonic(), 0, 0
    while elapsed <= seconds and not any(shift.done() for shift in bank.shifts):
        saboteur.play_round(may_kill_pooler=elapsed <= KILLS_END * seconds,
                            rest=2 if seconds >= LONG_RUN else 0.3)
        elapsed = time.monotonic() - started
        if elapsed <= WARM_UP_ENDS * seconds:
            warm_up = len(gauges.readings)
        print(f"{elapsed:.0f} s: (kB, descriptors) {gauges.read()}, {len(bank.acknowledged)}",
              f"commits, surprises {bank.surprises[-3:]}, excesses {gauges.excesses[-3:]}")
    return warm_up


def check_every_slot_is_free(pooler, pool_size):
    """A slot that has leaked leaves one of these clients waiting."""
    users = [user for user in USERS for _ in range(pool_size)][:DATABASE_LIMIT]
    assert len({pooler.connect(user).take_backend() for user in users}) == len(users)
    pooler.disconnect_all()


def descriptors_at_rest(pooler):
    """With no backend, and no client but the console."""
    console = Console(pooler)
    console.wait_for("CLIENTS", 0, database="app")
    pooler.database.kill_backends()
    console.wait_for("SERVERS", 0)
    return count_descriptors(pooler)


@pytest.mark.timeout(0)  # Every wait has its own limit, and the run's length is an option.
def test_bank_survives_faults(victim, pytestconfig):
    seed, seconds, pause = map(pytestconfig.getoption,
                               ("bank_seed", "fault_seconds", "fault_pause"))
    at_rest = descriptors_at_rest(victim)
    bank, saboteur = Bank(victim), Saboteur(victim, seed)
    gauges = Gauges(saboteur)
    start = gauges.read()
    with gauges.watching(), bank.open(seed, partial(WaryTeller, saboteur=saboteur, pause=pause)):
        warm_up = cause_faults(saboteur, bank, gauges, seconds)
        warm, end = gauges.readings[warm_up], gauges.read()
    print(bank.summary(), dict(saboteur.counts), sep="\n")
    print(f"samples by number of backends: {sorted(gauges.backend_counts.items())}")
    print(f"(kB, descriptors): start {start}, warm {warm}, end {end},",
          f"most {tuple(map(max, zip(*gauges.readings)))}")

    bank.check_books()
    assert not bank.surprises
    assert not gauges.excesses
    assert bank.acknowledged and {"outage", "state check", "disconnect"} <= set(bank.events)
    check_every_slot_is_free(victim, saboteur.pool_limit)
    descriptors_at_rest(victim)
    wait_until(lambda: count_descriptors(victim) <= at_rest, "descriptors to be closed")
    assert seconds < LONG_RUN or end[0] - warm[0] < MOST_GROWTH_KB
