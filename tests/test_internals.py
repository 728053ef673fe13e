"""The fence around Faust's and aiokafka's private parts."""

import ast
import asyncio
import hashlib
import inspect
import pkgutil
import re
import subprocess
import sys
import tomllib
from contextlib import AsyncExitStack
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pytest

from streamboot.ingest.batches import Blobs
from streamboot.kafka.embedded import embedded_broker
from streamboot.kafka.packing import Records, pack
from streamboot.kafka.producer import producing
from streamboot.settings.connection import ConnectionSettings
from tests.support.machine import ROOT

FAUST_INTERNALS = ROOT / "streamboot" / "worker" / "internals"
INTERNALS = (FAUST_INTERNALS, ROOT / "streamboot" / "kafka" / "internals")
LIBRARIES = ("faust", "aiokafka", "mode")
DOCUMENTED_MODULES = re.compile(
    r"faust|aiokafka(\.(abc|admin|admin\.config_resource|errors|helpers|partitioner|structs))?"
)
STANDARD_NAMES = {"_asdict", "_exit", "_field_defaults", "_fields", "_make", "_replace"}
RELIED_ON = tomllib.loads(Path(__file__).with_name("relied_on.toml").read_text())


def private_names(source):
    """Those that it reads from something, and does not itself define."""
    used, own = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            on_self = isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")
            (own if on_self else used).add(node.attr)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            own.add(node.name)
    return {name for name in used - own if re.match(r"_[^_]", name)} - STANDARD_NAMES


def private_modules(source):
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names.add(node.module or "")
    ours = {name for name in names if name.partition(".")[0] in LIBRARIES}
    return {name for name in ours if not DOCUMENTED_MODULES.fullmatch(name)}


@pytest.fixture(scope="module")
def library_names():
    folders = (Path(import_module(name).__file__).parent for name in LIBRARIES)
    text = "".join(file.read_text() for folder in folders for file in folder.rglob("*.py"))
    return set(re.findall(r"(?:self\.|def |^    )(_\w+)", text, re.MULTILINE))


def test_private_names_appear_only_in_internals(library_names):
    files = [*(ROOT / "streamboot").rglob("*.py"), *(ROOT / "agents").rglob("*.py")]
    found = {
        file: (private_names(source := file.read_text()) & library_names) | private_modules(source)
        for file in files
    }
    assert {"_client", "faust.transport.drivers"} <= found[FAUST_INTERNALS / "faust_consumer.py"]
    assert {
        file: names for file, names in found.items() if names and file.parent not in INTERNALS
    } == {}


def test_the_private_names_exist(library_names):
    for file in (file for folder in INTERNALS for file in folder.glob("*.py")):
        assert private_names(file.read_text()) <= library_names, file


def test_the_versions_are_the_pinned_ones():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {f"{name}=={version(name)}" for name in ("faust-streaming", "aiokafka")} <= set(wanted)


def digest(names):
    sources = "".join(inspect.getsource(pkgutil.resolve_name(name)) for name in names)
    return hashlib.sha256(sources.encode()).hexdigest()[:12]


@pytest.mark.parametrize("behaviour", RELIED_ON)
def test_the_code_relied_on_is_unchanged(behaviour):
    entry = RELIED_ON[behaviour]
    assert digest(entry["code"]) == entry["digest"], f"check that still: {entry['does']}"


def test_aiokafka_is_left_as_it_was_for_the_users_own_clients():
    code = """
import sys, faust.transport.drivers.aiokafka
def state():
    modules = [each for name, each in sys.modules.items() if name.startswith("aiokafka")]
    codes = dict(sys.modules["aiokafka.errors"].kafka_errors)
    return codes | {(m.__name__, name): value for m in modules for name, value in vars(m).items()}
before = state()
from streamboot.worker import create_app
create_app({"monitor": [{"topic": "t", "value": "v"}]})
after = state()
print([name for name, value in before.items() if after[name] is not value])
print([code for code in after.keys() - before.keys() if isinstance(code, int)])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n[]\n"


@pytest.mark.server
def test_a_producer_names_what_it_retries_and_leaves_no_task_behind(monkeypatch, caplog):
    monkeypatch.setattr("streamboot.kafka.internals.producer._PERSISTENT_SECONDS", 0)

    async def abandon():
        async with AsyncExitStack() as stack:
            with embedded_broker() as address:
                settings = ConnectionSettings(brokers=address)
                producer = await stack.enter_async_context(producing(settings, "abandoned"))
            records = Records(Blobs.of([None]), Blobs.of([b"value"]))
            batches = list(pack("topic", 0, records, "none"))
            with pytest.raises(TimeoutError):  # it retries without end
                await asyncio.wait_for(producer.send(batches), 1.0)
        await asyncio.sleep(0.1)
        assert asyncio.all_tasks() == {asyncio.current_task()}

    asyncio.run(abandon())
    assert re.search(r"cannot begin a transaction \(\w+Error\)", caplog.text)
