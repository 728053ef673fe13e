from typing import Any

from streamboot.pipeline.pipeline import Pipeline


def MergingPipeline(monitors: Any, store: Any, budget: Any, count: int) -> Pipeline:
    return Pipeline(monitors, store, budget, sources=lambda _: {("", ""): count})
