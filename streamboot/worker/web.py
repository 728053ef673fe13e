"""The worker's HTTP routes."""

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from streamboot.worker.metrics import WorkerCollector
from streamboot.worker.worker import Worker


def _probe(problem: str | None) -> web.Response:
    return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)


def add_routes(router: web.UrlDispatcher, worker: Worker) -> None:
    registry = CollectorRegistry()
    WorkerCollector(worker, registry)

    async def metrics(request: web.Request) -> web.Response:
        return web.Response(
            body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST}
        )

    async def healthz(request: web.Request) -> web.Response:
        return _probe(worker.why_unhealthy())

    async def readyz(request: web.Request) -> web.Response:
        return _probe(worker.why_unready())

    router.add_get("/metrics", metrics)
    router.add_get("/healthz", healthz)
    router.add_get("/readyz", readyz)
