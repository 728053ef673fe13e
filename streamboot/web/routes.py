"""The worker's HTTP routes. docs/metrics.md is their reference."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, generate_latest

from streamboot.pipeline.messages import encode
from streamboot.settings.kafka import KafkaSettings
from streamboot.web.api import Api
from streamboot.web.document import document
from streamboot.web.gauges import exposition
from streamboot.web.metrics import WorkerCollector
from streamboot.web.peers import ROUTE, Peers
from streamboot.web.queries import Query, Refused
from streamboot.web.status import WorkerStatus
from streamboot.web.verdict import Verdicts
from streamboot.web.views import ViewCollector

_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


def _metrics(worker: WorkerStatus, collector: ViewCollector) -> Handler:
    """Built from what the worker owns at that moment, so a key that has moved leaves nothing."""
    registry, thread = CollectorRegistry(), ThreadPoolExecutor(1, "metrics")
    WorkerCollector(worker, registry)

    async def handler(request: web.Request) -> web.Response:
        monitor_views, own = (await collector.take()).values(), generate_latest(registry)
        caps = worker.config.kafka.max_exported_keys, worker.config.kafka.max_exported_total
        gauges = await asyncio.wrap_future(thread.submit(exposition, monitor_views, *caps))
        return web.Response(body=own + gauges, headers={"Content-Type": _TEXT_FORMAT})

    return handler


def _probe(problem: Callable[[], str | None]) -> Handler:
    async def handler(request: web.Request) -> web.Response:
        reason = problem()
        return web.Response(text=f"{reason or 'ok'}\n", status=503 if reason else 200)

    return handler


def _page() -> Handler:
    html, policy = document()
    headers = {
        "Content-Security-Policy": f"{policy}; frame-ancestors 'none'",
        "Referrer-Policy": "no-referrer",
    }

    async def handler(request: web.Request) -> web.Response:
        return web.Response(text=html, content_type="text/html", headers=headers)

    return handler


def _json(answer: Callable[[Query], Awaitable[object]]) -> Handler:
    async def handler(request: web.Request) -> web.Response:
        try:
            body, status = await answer(request.query), 200
        except Refused as refusal:
            body, status = {"error": str(refusal)}, refusal.status
        return web.json_response(body=encode(body), status=status)

    return handler


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False


def _is_foreign(request: web.Request, kafka: KafkaSettings) -> bool:
    """Any site can point its own name at loopback, and so read this server through a browser."""
    reached_at, *_ = request.get_extra_info("sockname", ("127.0.0.1",))  # Faust can bind another
    if not (_is_loopback(kafka.web_host) and _is_loopback(reached_at)):
        return False
    try:
        host = urlsplit(f"//{request.headers.get('Host') or 'localhost'}").hostname
    except ValueError:
        return True
    return not (_is_loopback(host) or (kafka.web_url and host == urlsplit(kafka.web_url).hostname))


def _guarded(answer: Handler, kafka: KafkaSettings) -> Handler:
    async def handler(request: web.Request) -> web.StreamResponse:
        if _is_foreign(request, kafka):
            text = "this worker answers only to localhost and to the host of its web_url\n"
            return web.Response(text=text, status=403, headers=_HEADERS)
        response = await answer(request)
        response.headers.update(_HEADERS)
        return response

    return handler


def add_routes(router: web.UrlDispatcher, worker: WorkerStatus) -> None:
    collector = ViewCollector(worker.config.monitors, worker.monitors)
    peers = Peers(worker)
    api = Api(worker, collector, peers)
    routes = {
        "/": _page(),
        "/metrics": _metrics(worker, collector),
        "/healthz": _probe(worker.why_unhealthy),
        "/readyz": _probe(worker.why_unready),
        "/api/v1/app": _json(api.app),
        "/api/v1/worker": _json(api.worker),
        "/api/v1/keys": _json(api.keys),
        "/api/v1/series": _json(api.series),
        "/api/v1/incidents": _json(api.incidents),
        "/api/v1/alerts": _json(api.alerts),
        "/api/v1/verdict": _json(Verdicts(worker, collector, peers)),
        ROUTE: _json(peers.reply),
    }
    for path, handler in routes.items():
        router.add_get(path, _guarded(handler, worker.config.kafka))
