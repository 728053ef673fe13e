"""The shape of the package."""

import re
import subprocess
import sys
import zipfile

from tests.support.machine import ROOT

PACKAGE = ROOT / "streamboot"
MAY_IMPORT = {
    "settings": set(),
    "bootstrap": set(),
    "ingest": {"settings"},
    "pipeline": {"settings", "bootstrap", "ingest"},
    "worker": {"settings", "bootstrap", "ingest", "pipeline"},
}


def test_imports_point_one_way():
    for layer, allowed in MAY_IMPORT.items():
        for path in (PACKAGE / layer).rglob("*.py"):
            imported = set(re.findall(r"^\s*from streamboot\.(\w+)", path.read_text(), re.M))
            assert imported & {*MAY_IMPORT, "cli"} <= {layer, *allowed}, path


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
