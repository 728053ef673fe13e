"""Asking a running worker for its verdict on a release."""

import asyncio
import json
import time
from typing import Any

from streamboot.errors import SettingsError, StreambootError
from streamboot.settings.config import load_kafka
from streamboot.settings.kafka import KafkaSettings

_PAUSE_SECONDS, _TIMEOUT_SECONDS = 1.0, 15.0


def explanation(answer: dict[str, Any]) -> list[str]:
    """The lines that say what a verdict rests on."""
    line = "{verdict:9}  {monitor} {summary[key]}: {text}"
    doubts = (f"{'doubt':9}  {doubt}" for doubt in answer["doubts"])
    return [*map(line.format_map, answer["comparisons"]), *doubts]


def address_of(config: str | None, url: str | None) -> str:
    if url is not None:
        try:
            KafkaSettings(web_url=url)
        except SettingsError:
            raise SettingsError("--url: must be a worker's, like http://host:6066") from None
        return url.rstrip("/")
    kafka = load_kafka(config, {})
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(kafka.web_host, kafka.web_host)
    own = f"http://{f'[{host}]' if ':' in host else host}:{kafka.web_port}"
    return (kafka.web_url or own).rstrip("/")


def _answer_in(body: bytes, address: str) -> dict[str, Any]:
    try:
        answer = json.loads(body)
    except ValueError:
        answer = None
    if isinstance(answer, dict) and "error" in answer:
        raise SettingsError(str(answer["error"]))
    if not (isinstance(answer, dict) and "unknown_key" in answer):
        raise StreambootError(f"{address} gives no verdict; is it a worker of this release?")
    return answer


async def wait_for(address: str, query: dict[str, str], seconds: float) -> dict[str, Any]:
    """Ask again while it is undecided, or while no worker answers, as in a restart."""
    import aiohttp  # not for `replay`, which only explains

    deadline, timeout = time.monotonic() + seconds, aiohttp.ClientTimeout(_TIMEOUT_SECONDS)
    while True:
        left = deadline - time.monotonic()
        try:
            url = f"{address}/api/v1/verdict"
            async with aiohttp.request("GET", url, params=query, timeout=timeout) as reply:
                if reply.status >= 500:
                    reply.raise_for_status()
                answer = _answer_in(await reply.read(), address)
            if answer["verdict"] != "undecided" or answer["unknown_key"] or left <= 0:
                return answer
        except (aiohttp.ClientError, TimeoutError) as error:
            if left <= 0:
                why = f"no worker answers at {address}: {str(error) or 'it timed out'}"
                raise StreambootError(f"{why}; give its --url") from None
        await asyncio.sleep(min(_PAUSE_SECONDS, left))
