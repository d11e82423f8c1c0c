"""A plan that one role has made does not let another role past a check of privileges."""

import pytest

from harness.messages import SYNC, call, parse
from harness.routines import define, each, function, one_backend
from harness.routines import private_server  # noqa: F401

# `r` is the guest: it may not use the schema, nor execute report().
SCHEMA = """CREATE SCHEMA admin;
    CREATE FUNCTION admin.amount() RETURNS int LANGUAGE sql AS 'SELECT 9000';
    CREATE FUNCTION report() RETURNS SETOF int STABLE LANGUAGE sql AS 'SELECT 9000';
    REVOKE EXECUTE ON FUNCTION report FROM PUBLIC;""" + function("api()", "RETURN admin.amount()")
BECOME_GUEST = {
    "local": ["BEGIN", "SET LOCAL ROLE r"],
    "set_config": ["BEGIN", "SELECT set_config('role', 'r', true)"],
    "in the block": ["BEGIN", "SET ROLE r"],
    "session": ["SET ROLE r", "BEGIN"],
}


def make_schema(db):
    db.run("GRANT CREATE ON DATABASE app TO app")
    define(db, SCHEMA)


def attempt_as_guest(client, steps, request):
    for sql in steps:
        client.run(sql)
    codes = client.exchange(request, SYNC).codes
    client.run("ROLLBACK")
    return codes


@one_backend
@each("steps", BECOME_GUEST)
@pytest.mark.parametrize("sql", ["SELECT api()", "SELECT * FROM report()"])
def test_guest_does_not_run_a_plan_of_the_staff(server, db, sql, steps):
    make_schema(db)
    staff, guest = server.connect(), server.connect()
    for client in (staff, guest):
        client.exchange(parse(sql, "s"), SYNC).checked()
    for _ in range(3):
        assert staff.exchange(call("s"), SYNC).rows == [("9000",)]
        assert attempt_as_guest(guest, steps, call("s")) == ["42501"]


@one_backend
def test_role_that_is_changed_late_does_not_get_a_shared_plan(server, db):
    make_schema(db)
    staff, guest = server.connect(), server.connect()
    for client in (staff, guest):
        client.exchange(parse("SELECT * FROM report()", "s"), SYNC).checked()
    for _ in range(3):
        staff.exchange(call("s"), SYNC).checked()
        assert attempt_as_guest(guest, ["BEGIN", "SELECT 1", "SET LOCAL ROLE r"],
                                call("s")) == ["42501"]
