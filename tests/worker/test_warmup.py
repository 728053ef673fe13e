"""A worker compiles what its monitors use before it starts, and says so only if it does."""

import subprocess
import sys

KERNEL = """
import numba
from streamboot.jit.notice import announced

@numba.njit(cache=True)
def twice(x):
    return 2 * x

with announced(print):
    twice(1), twice(1.5)
"""

RUN = """
import gc, json
import numpy as np
from numba.core.dispatcher import Dispatcher
from streamboot.ingest.batches import Blobs, Messages
from streamboot.state.budget import Budget
from streamboot.pipeline.pipeline import Pipeline
from streamboot.state.store import MemoryStore
from streamboot.settings import AlertSettings, MonitorSettings
from streamboot.worker.warmup import compile_kernels

def show_loaded():
    found = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    print(sorted((f.py_func.__name__, len(f.overloads)) for f in found if f.overloads))

monitor = MonitorSettings(
    key="s", time="t", value="p", transform="log_return", statistic="stddev",
    window="sliding:5s/1s", alert=AlertSettings(width_ratio_above=4.0),
)
compile_kernels([monitor])
show_loaded()
rows, store = np.arange(3000), MemoryStore()
for start in (1_700_000_000, 1_700_000_030):
    ticks = [{"s": "ab"[n % 2], "t": start + n / 100, "p": 5 + n * n % 7} for n in range(3000)]
    pipeline, now = Pipeline([monitor], store, Budget(1 << 24)), (start + 30) * 10**9
    values = Blobs.of([json.dumps(tick).encode() for tick in ticks])
    pipeline.apply(Messages(values, rows, np.full(3000, now)), now)
    pipeline.tick(now, None, flush=True)
    pipeline.save(everything=True)
    assert list(pipeline.output.summary_records())
show_loaded()
"""


def output_of(*arguments):
    return subprocess.check_output([sys.executable, *arguments], text=True).splitlines()


def test_compiling_is_announced_once_and_loading_the_cache_is_not(tmp_path):
    (script := tmp_path / "kernel.py").write_text(KERNEL)
    (notice,) = output_of(script)
    assert ("compiling" in notice, output_of(script)) == (True, [])


def test_the_warm_up_has_a_monitors_kernels_and_not_others():
    before, after = output_of("-c", RUN)
    assert before == after
    assert ("'judge'" in before, "judge_changes" in before, "refill" in before) == (
        True,
        False,
        False,
    )
