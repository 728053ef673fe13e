from typing import Any

from streamboot.pipeline.pipeline import Pipeline
from streamboot.routing.sending import Origin, Route


def RoutingPipeline(monitors: Any, store: Any, budget: Any, origin: int, count: int) -> Any:
    routes = [Route(each, Origin(origin, count), "", count) for each in monitors]
    pipeline: Any = Pipeline([], store, budget, routes=routes)
    take = pipeline.output.take

    def without_topics() -> Any:
        output = take()
        output.repartitioned = [each[1:] for each in output.repartitioned]
        return output

    pipeline.output.take = without_topics
    return pipeline
