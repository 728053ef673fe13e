"""A worker compiles what its monitors use before it starts."""

import subprocess
import sys

RUN = """
import gc, json
import numpy as np
from streamboot.ingest.batches import Blobs, Messages
from streamboot.jit.tiers import Entry
from streamboot.state.budget import Budget
from streamboot.pipeline.pipeline import Pipeline
from streamboot.state.store import MemoryStore
from streamboot.settings import AlertSettings, MonitorSettings
from streamboot.worker.warmup import compile_kernels

def show_loaded():
    found = [each for each in gc.get_objects() if isinstance(each, Entry)]
    print(sorted((f.py_func.__module__, len(f.overloads)) for f in found if f.overloads))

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


def test_the_warm_up_has_a_monitors_kernels_and_not_others():
    before, after = output_of("-c", RUN)
    assert before == after
    assert "rules.width_ratio" in before
    assert "rules.change" not in before and "quantiles" not in before
