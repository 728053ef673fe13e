"""The build hook of `make wheel`, which puts machine code for portable CPUs in the wheel.

numba targets one CPU in a process, so this file also runs as a script, once for each. The warm-up
is interpreted there, so the building machine need not be able to run the code.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

from streamboot.jit import store


class MachineCode(BuildHookInterface[Any]):
    def initialize(self, _: str, build_data: dict[str, Any]) -> None:
        self._work = tempfile.TemporaryDirectory()
        shipped = Path(self._work.name, "shipped")
        for cpu, features in store.PORTABLE_CPUS.items():
            self.app.display_info(f"Compiling for {cpu}")
            env = {name: text for name, text in os.environ.items() if "NUMBA_" not in name}
            env |= {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
            env |= {"NUMBA_CACHE_DIR": self._work.name, "PYTHONPATH": self.root}
            subprocess.run([sys.executable, "-P", __file__, shipped], env=env, check=True)
        build_data["force_include"][str(shipped)] = f"streamboot/jit/{store.SHIPPED.name}"
        # Machine code fits one Python, one platform and one compiler.
        build_data["dependencies"] += [f"{name}=={version(name)}" for name in ("numba", "llvmlite")]
        build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, *_: Any) -> None:
        self._work.cleanup()


def _compile_into(shipped: Path) -> None:
    from streamboot.jit.tiers import compiling_ahead
    from streamboot.worker.warmup import call_every_kernel

    with compiling_ahead() as kernels:
        call_every_kernel()
    for each in kernels:
        path = store.path_of(each.entry.file_name(each.kinds))
        (shipped / path.parent.name).mkdir(parents=True, exist_ok=True)
        shutil.copy(path, shipped / path.parent.name)


if __name__ == "__main__":
    _compile_into(Path(sys.argv[1]))
