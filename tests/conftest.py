import os
import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from devtools.cluster import Cluster
from devtools.kafka import Kafka, Unavailable, jars
from devtools.worker import WorkerProcess
from streamboot.kafka.embedded import embedded_broker
from streamboot.worker.warmup import compile_kernels
from tests.support.machine import unavailable

# The tests judge the machine code, here and in every process that they start.
os.environ.setdefault("STREAMBOOT_JIT", "eager")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_xdist_setupnodes(config):
    """Fill the caches once, before each process sets out to. A failure shows in `kafka_server`."""
    with ThreadPoolExecutor() as pool:
        if config.getoption("markexpr") != "not server":
            pool.submit(jars)
        compile_kernels()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"kafka_server", "embedded", "broker", "tab"} & set(getattr(item, "fixturenames", ())):
            item.add_marker("server")
    # The longest file goes first, so that the processes end together.
    items.sort(key=lambda item: item.path.name != "test_faults.py")


@pytest.fixture(scope="session")
def kafka_server(tmp_path_factory):
    try:
        server = Kafka(tmp_path_factory.mktemp("kafka"))
        server.start()
    except Unavailable as reason:
        unavailable(str(reason))
    yield server
    server.stop()


@pytest.fixture(scope="session")
def kafka(kafka_server):
    """Apache Kafka, shared by all tests: each uses topics and an app id of its own."""
    return Cluster(kafka_server.address)


@pytest.fixture
def embedded():
    with embedded_broker() as address:
        yield address


@pytest.fixture
def app_id():
    return f"app-{secrets.token_hex(4)}"


@pytest.fixture
def start_worker(kafka, app_id, tmp_path):
    """Starts `streamboot run` on real Kafka. Workers with one `name` share a data folder."""
    with ExitStack() as stack:

        def start(*arguments, name="worker", **options):
            common = ["--brokers", kafka.address, "--app-id", app_id, "--session-timeout", "4s"]
            worker = WorkerProcess(tmp_path / name, [*common, *arguments], **options)
            stack.callback(lambda: print(f"--- {name}\n{worker.log}"))  # shown if the test fails
            return stack.enter_context(worker)

        yield start
