"""Fixtures for the integration tests. Each pytest process has a PostgreSQL of its own.

db            a superuser's view of the database, which is reset for each test
direct        PostgreSQL itself
pooler        a shared pgencore with pools of 10; the test runs at 1 and at 4 workers
start_pooler  starts a private pgencore from keyword arguments
server        the test runs on `direct` and then on `pooler`, and each client must receive the
              same replies both times
"""

import inspect
from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("harness")

from harness.certificates import Authority  # noqa: E402
from harness.database import Database, make_cluster  # noqa: E402
from harness.pooler import Pooler  # noqa: E402
from harness.server import Server  # noqa: E402


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        first, _, last = metafunc.config.getoption("seeds").partition("-")
        metafunc.parametrize("seed", range(int(first), int(last or first) + 1))


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    names = inspect.signature(pyfuncitem.obj).parameters
    if "server" not in names:
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in names}

    def transcripts(server):
        pyfuncitem.obj(**{**arguments, "server": server})
        return [client.transcript for client in server.clients]

    direct = pyfuncitem.funcargs["direct"]
    expected = transcripts(direct)
    direct.disconnect_all()
    direct.database.reset()
    actual = transcripts(arguments["server"])
    for number, (pooled, oracle) in enumerate(zip(actual, expected, strict=True)):
        assert pooled == oracle, f"client {number} can tell the pooler from a direct connection"
    return True


@pytest.fixture(scope="session")
def binary(pytestconfig):
    return pytestconfig.getoption("pgencore").resolve()


@pytest.fixture(scope="session")
def shared_database(pytestconfig):
    with make_cluster(pytestconfig.getoption("pg_bindir")) as cluster:
        yield Database(cluster)


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("certificates"), "trusted")


@pytest.fixture
def db(shared_database):
    shared_database.reset()
    return shared_database


@pytest.fixture
def direct(db):
    server = Server(db, db.cluster.port)
    yield server
    server.disconnect_all()


@pytest.fixture(params=[1, 4], ids="{}workers".format)
def workers(request):
    return request.param


@pytest.fixture(scope="session")
def shared_poolers(shared_database):
    running = {}
    yield running
    with ExitStack() as stack:
        for pooler in running.values():
            stack.callback(pooler.stop)


@pytest.fixture
def pooler(shared_poolers, binary, db, workers):
    if workers not in shared_poolers:
        shared_poolers[workers] = Pooler(binary, db, workers=workers).start()
    pooler = shared_poolers[workers]
    earlier = len(pooler.log())
    yield pooler
    pooler.disconnect_all()
    if not pooler.is_healthy():
        shared_poolers.pop(workers).stop()
        pytest.fail("pgencore exited during the test")
    print(pooler.log()[earlier:][-8000:])


@pytest.fixture
def server(pooler, direct):
    return pooler


@pytest.fixture
def start_pooler(binary, db):
    with ExitStack() as stack:
        def start(arguments=None, environment=None, **settings):
            pooler = Pooler(binary, db, **settings).start(arguments, **(environment or {}))
            stack.callback(pooler.stop)
            return pooler

        yield start
