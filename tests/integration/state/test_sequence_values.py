"""currval() and lastval() give a client its own numbers, and never another client's."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.messages import PROTOCOLS, extended, query
from harness.routines import (at_any_workers, define, each, function, one_backend, pooled_with,
                              routes, wait_for_renewal)
from harness.routines import private_server  # noqa: F401

ORDERS = "CREATE TABLE orders (id serial, client int)"
ORDER = "INSERT INTO orders DEFAULT VALUES"
LASTVAL, CURRVAL = "SELECT lastval()", "SELECT currval('orders_id_seq')"
DRAWING_ROUTES = routes("nested call", "computed SQL", "trigger under a view", "view", "rule",
                        "policy", "cascading delete")
# Longer than any test waits, so that only the client's next request can end the hold.
LONG_HOLD = {"default_pool_size": 1, "lastval_hold_time": 100}
either_function = each("ask", {"lastval": LASTVAL, "currval": CURRVAL})


@one_backend
@each("route", DRAWING_ROUTES)
def test_number_drawn_out_of_sight_is_known_in_its_block(server, db, route):
    define(db, ORDERS)
    route.build(db, "PERFORM nextval('orders_id_seq')")
    alice, bob = server.connect(), server.connect()
    bob.run(ORDER)
    for sql in ("BEGIN", route.statement, "INSERT INTO t VALUES (1)"):
        alice.run(sql)
    assert alice.value(CURRVAL) == alice.value(LASTVAL) == "2"


@one_backend
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_number_drawn_by_an_update_trigger_is_known_in_its_block(server, db, protocol):
    define(db, f"{ORDERS}; INSERT INTO t VALUES (0);" + function("audit()", ORDER, "trigger")
           + "CREATE TRIGGER audit AFTER UPDATE ON t EXECUTE FUNCTION audit()")
    alice, bob = server.connect(), server.connect()
    bob.run(ORDER)
    for sql in ("BEGIN", "UPDATE t SET n = 1"):
        alice.exchange(protocol(sql)).checked()
    assert alice.exchange(protocol(CURRVAL)).rows == [("2",)]


@one_backend
def test_number_of_a_cached_sequence_is_known_in_its_block(server, db):
    define(db, f"{ORDERS}; ALTER SEQUENCE orders_id_seq CACHE 20")
    alice, bob = server.connect(), server.connect()
    bob.run(ORDER)
    alice.run("BEGIN")
    with alice.off_the_record():
        drawn = alice.value(f"{ORDER} RETURNING id")
        assert alice.value(LASTVAL) == alice.value(CURRVAL) == drawn


@one_backend
@each("route", routes("nested call", "trigger under a view", "view"))
def test_number_drawn_out_of_sight_reaches_nobody_else(server, db, route):
    define(db, f"{ORDERS}; CREATE VIEW latest AS {LASTVAL}")
    route.build(db, "PERFORM nextval('orders_id_seq')")
    server.connect().run(route.statement)
    for sql in ("TABLE latest", LASTVAL, CURRVAL):
        assert server.connect().attempt(sql).codes == ["55000"]


@at_any_workers()
@either_function
def test_idle_backend_is_preferred_to_one_that_has_just_drawn(server, db, ask):
    define(db, ORDERS)
    alice, bob = server.connect(), server.connect()
    for step in ("take_backend", "release_backend"):
        for client in alice, bob:
            getattr(client, step)()
    for first in range(1, 11, 2):
        alice.run(ORDER)
        bob.run(ORDER)
        assert (alice.value(ask), bob.value(ask)) == (str(first), str(first + 1))


def assert_backend_is_held(alice, bob, ask):
    with alice.off_the_record():
        drawn = alice.value(f"{ORDER} RETURNING id")
        bob.send(query(ORDER))
        bob.is_silent(0.1)
        assert alice.value(ask) == drawn
    bob.until().checked()


@pooled_with(lastval_hold="on", **LONG_HOLD)
@either_function
def test_setting_holds_the_backend_for_the_next_request(server, db, ask):
    define(db, ORDERS)
    assert_backend_is_held(server.connect(), server.connect(), ask)


@pooled_with(**LONG_HOLD)
@either_function
def test_pool_learns_to_hold_the_backend(server, db, ask):
    define(db, ORDERS)
    alice, bob = server.connect(), server.connect()
    alice.run(ORDER)
    assert alice.value(ask) == "1"
    assert_backend_is_held(alice, bob, ask)


@pooled_with(**LONG_HOLD)
def test_reading_inside_a_block_teaches_the_pool_nothing(server, db):
    define(db, ORDERS)
    alice, bob = server.connect(), server.connect()
    for sql in ("BEGIN", ORDER, LASTVAL, "COMMIT", ORDER):
        alice.run(sql)
    assert bob.value(f"{ORDER} RETURNING id") == "3"


def test_hold_can_be_turned_off(start_pooler, db):
    define(db, ORDERS)
    pooler = start_pooler(lastval_hold="off", **LONG_HOLD)
    alice, bob = pooler.connect(), pooler.connect()
    for sql in (ORDER, LASTVAL, ORDER):
        alice.run(sql)
    bob.run(ORDER)
    assert alice.attempt(LASTVAL).codes == ["55000"]


def test_hold_ends_by_itself(start_pooler, db):
    define(db, ORDERS)
    pooler = start_pooler(lastval_hold="on", default_pool_size=1)
    alice, bob = pooler.connect(), pooler.connect()
    alice.run(ORDER)
    assert bob.value(f"{ORDER} RETURNING id") == "2"
    assert alice.attempt(LASTVAL).codes == ["55000"]


@pooled_with(lastval_hold="on", **LONG_HOLD)
def test_hold_ends_when_its_client_leaves(server, db):
    define(db, ORDERS)
    alice, bob = server.connect(), server.connect()
    alice.run(ORDER)
    alice.close()
    assert bob.attempt(LASTVAL).codes == ["55000"]


@pooled_with(lastval_hold="on", **LONG_HOLD)
def test_client_that_drew_nothing_holds_nothing(server, db):
    define(db, ORDERS)
    alice, bob = server.connect(), server.connect()
    alice.run("SELECT count(*) FROM t")
    assert bob.value("SELECT 1") == "1"


@at_any_workers(lastval_hold_time=5)
def test_thirty_clients_each_get_their_last_insert_id(server, db):
    define(db, ORDERS)
    clients = [server.connect() for _ in range(30)]

    def place_orders(number, count=10):
        client, ids = clients[number], []
        with client.off_the_record():
            for _ in range(count):
                client.run(f"INSERT INTO orders (client) VALUES ({number})")
                ids.append((client.value(LASTVAL), str(number)))
        return ids

    told = place_orders(0, count=1)
    with ThreadPoolExecutor(len(clients)) as threads:
        told += sum(threads.map(place_orders, range(len(clients))), [])
    assert sorted(told) == sorted(db.run("TABLE orders").rows)


ODD_DRAWS = {
    "update default": "UPDATE e SET id = DEFAULT",
    "setval": "SELECT setval('e_id_seq', 500)",
    "view": "TABLE v",
    "add column": "ALTER TABLE e ADD m serial",
    "add column default": "ALTER TABLE e ADD m int DEFAULT nextval('e_id_seq')",
    "ctas": "CREATE TABLE z AS TABLE v",
    "refresh": "REFRESH MATERIALIZED VIEW mv",
    "set default": "DELETE FROM parent",
    "function": "SELECT add_one()",
    "explain": "EXPLAIN ANALYZE INSERT INTO e DEFAULT VALUES",
    "copy out": "COPY (TABLE v) TO STDOUT",
    "cursor": "BEGIN; DECLARE c CURSOR FOR TABLE v; FETCH c; COMMIT",
    "on conflict": "WITH x AS (INSERT INTO e DEFAULT VALUES RETURNING 1) SELECT 1",
    "identity": "UPDATE ident SET id = DEFAULT",
    "row default": "UPDATE e SET (id, n) = (DEFAULT, 1)",
}


@each("draw", ODD_DRAWS)
def test_values_drawn_in_odd_ways_reach_nobody_else(start_pooler, db, draw):
    define(db, """CREATE TABLE e (id serial, n int); INSERT INTO e DEFAULT VALUES;
        CREATE TABLE ident (id int GENERATED ALWAYS AS IDENTITY (START 70));
        INSERT INTO ident DEFAULT VALUES;
        CREATE VIEW v AS SELECT nextval('e_id_seq'); CREATE MATERIALIZED VIEW mv AS TABLE v;
        CREATE TABLE parent (id int PRIMARY KEY); INSERT INTO parent VALUES (1);
        CREATE TABLE child (id int DEFAULT nullif(nextval('e_id_seq') * 0, 0)
                            REFERENCES parent ON DELETE SET DEFAULT);
        INSERT INTO child VALUES (1);""" + function("add_one()", "INSERT INTO e DEFAULT VALUES"))
    pooler = start_pooler(default_pool_size=1, lastval_hold="off")
    alice, bob = pooler.connect(), pooler.connect()
    own = alice.value("INSERT INTO e DEFAULT VALUES RETURNING id")
    bob.run(draw)
    for sql in ("SELECT lastval()", "SELECT currval('e_id_seq')"):
        assert alice.attempt(sql).rows in ([], [(own,)])


@pytest.mark.parametrize("workers", [1, 4])
def test_client_that_keeps_drawing_does_not_starve_the_pool(start_pooler, db, workers):
    define(db, "CREATE TABLE e (id serial)")
    pooler = start_pooler(default_pool_size=1, lastval_hold="on", workers=workers)
    alice, bob = pooler.connect(), pooler.connect()
    alice.run("INSERT INTO e DEFAULT VALUES")
    bob.send(query("SELECT 1"))
    for _ in range(1000):
        for sql in ("BEGIN", "SELECT 1", "INSERT INTO e DEFAULT VALUES", "COMMIT"):
            alice.run(sql)
        if not bob.is_silent(0.01):
            return
    pytest.fail("the waiting client was never served")


CACHED = "CREATE TABLE e (id int GENERATED BY DEFAULT AS IDENTITY (CACHE 20));"
NEXT_ID = "INSERT INTO e DEFAULT VALUES RETURNING id"


def test_cached_numbers_do_not_outlast_the_clients_own_setval(server, db):
    define(db, CACHED)
    alice, bob, carol = server.connect(), server.connect(), server.connect()
    alice.run(NEXT_ID)
    first = alice.backend_pid()
    server.seize(bob, first)
    alice.run("SELECT setval('e_id_seq', 100)")
    server.seize(carol, alice.backend_pid())
    bob.release_backend()
    assert alice.value(NEXT_ID) == "101"


@one_backend
def test_new_client_does_not_get_numbers_cached_before_a_setval(server, db):
    define(db, CACHED)
    server.connect().run(NEXT_ID)
    db.run("SELECT setval('e_id_seq', 100)")
    wait_for_renewal(server)
    assert server.connect().value(NEXT_ID) == "101"


@one_backend
@pytest.mark.parametrize("table, rows", [("e", []), ("lines", [("1",)])])
def test_first_currval_by_table_name_gives_only_the_clients_own(server, db, table, rows):
    define(db, CACHED + "CREATE TABLE lines (id serial)")
    alice, bob = server.connect(), server.connect()
    alice.run(NEXT_ID)
    bob.run("BEGIN; INSERT INTO lines DEFAULT VALUES")
    assert bob.attempt(f"SELECT currval(pg_get_serial_sequence('{table}', 'id'))").rows == rows


@one_backend
@pytest.mark.parametrize("table, rows", [("e", []), ("lines", [("1",)])])
def test_first_currval_by_parameter_gives_only_the_clients_own(server, db, table, rows):
    define(db, CACHED + "CREATE TABLE lines (id serial)")
    alice, bob = server.connect(), server.connect()
    alice.run(NEXT_ID)
    bob.run("BEGIN; INSERT INTO lines DEFAULT VALUES")
    assert bob.exchange(extended("SELECT CURRVAL($1)", [f"{table}_id_seq"])).rows == rows


@one_backend
def test_first_currval_in_a_routine_gives_only_the_clients_own(server, db):
    define(db, CACHED + "CREATE TABLE lines (id serial);"
           + function("stamp()", "RETURN currval('e_id_seq')"))
    alice, bob = server.connect(), server.connect()
    alice.run(NEXT_ID)
    bob.run("BEGIN; INSERT INTO lines DEFAULT VALUES")
    assert bob.attempt("SELECT stamp()").codes == ["55000"]
