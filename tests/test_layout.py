"""The shape of the package."""

import re
import subprocess
import sys
import zipfile

import pytest

from streamboot import series
from tests.support.machine import ROOT

PACKAGE = ROOT / "streamboot"
LAYERS = (
    *("cli", "worker", "web", "inspection", "kafka", "library", "pipeline", "alerts", "routing"),
    *("series", "state", "ingest", "bootstrap", "settings", "jit"),
)
KEPT_APART = {
    "web": {"kafka", "inspection"},
    "kafka": {"library", "pipeline", "alerts", "routing", "series", "state", "bootstrap"},
    "series": {"ingest"},
    "ingest": {"bootstrap"},
}


def imports_of(layer):
    paths = [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert paths
    text = "".join(path.read_text() for path in paths)
    return set(re.findall(r"^\s*(?:from|import) streamboot\.(\w+)", text, re.M))


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    forbidden = {*LAYERS[: LAYERS.index(layer)], *KEPT_APART.get(layer, ())}
    assert imports_of(layer) & forbidden == set()


def test_only_the_series_package_sees_the_engine_and_its_arrays():
    outside = [path for path in PACKAGE.rglob("*.py") if PACKAGE / "series" not in path.parents]
    reaching = re.compile(r"streamboot\.series\.\w|\._?engine\b")
    assert [path.name for path in outside if reaching.search(path.read_text())] == []
    assert not {"Engine", "Plan", "Snapshots", "State"} & set(series.__all__)


def test_every_package_has_a_place_in_the_order():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        ("library", "streamboot.pipeline streamboot.ingest aiokafka faust"),
        ("library.rolling", "streamboot.kafka aiokafka faust"),
        ("cli.replay.driver", "streamboot.worker streamboot.kafka aiokafka faust"),
        ("cli.inspect cli.produce cli.tail", "streamboot.worker faust"),
    ],
)
def test_each_use_loads_only_what_it_needs(modules, unwanted):
    imports = "".join(f"import streamboot.{module}\n" for module in modules.split())
    code = f"{imports}import sys\nprint(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(loaded) & set(unwanted.split()) == set()


def test_the_wheel_holds_the_whole_package_and_nothing_else(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    (wheel,) = tmp_path.iterdir()
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (
        path for path in PACKAGE.rglob("*") if path.is_file() and "__pycache__" not in path.parts
    )
    assert shipped == {path.relative_to(ROOT).as_posix() for path in files}
