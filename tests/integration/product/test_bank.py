"""Under contention, cancels and disconnects, what clients are told is what the database holds."""

import pytest

from harness.bank import Bank


@pytest.mark.parametrize("lanes", ["on", "off"])
def test_books_balance(start_pooler, pytestconfig, workers, lanes):
    bank = Bank(start_pooler(workers=workers, conflict_lanes=lanes, default_pool_size=6))
    bank.run(pytestconfig.getoption("bank_seed"), pytestconfig.getoption("bank_seconds"))
    print(bank.summary())
    bank.check_books()
    assert not bank.surprises
    assert bank.acknowledged and {"40001", "cancel", "disconnect"} <= set(bank.events)


def test_books_do_not_balance_without_isolation(start_pooler):
    bank = Bank(start_pooler(), isolation="read committed")
    bank.run(seed=1, seconds=0)
    with pytest.raises(AssertionError, match="an update was lost"):
        bank.check_books()
