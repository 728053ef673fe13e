"""Putting one question to every worker of the app, so that any of them answers for all.

A route declares how one worker answers, and merges the answers itself:

    ask = peers.question("count", count_own_keys, int)
    found, missing = await ask(request.query)
    return {"count": sum(found), "missing": missing}

Only the workers that the consumer group names are asked, and they never ask further.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, Generic, NamedTuple, TypeVar

import aiohttp
import msgspec

from streamboot.web.queries import Query, Refused, choice
from streamboot.web.shapes import Missing, Peer
from streamboot.web.status import WorkerStatus

T = TypeVar("T")

ROUTE = "/api/v1/peer"

_TIMEOUT = aiohttp.ClientTimeout(total=5.0, connect=2.0)
_SECOND_CHANCE_SECONDS = 0.25
_MOST_BYTES = 64 << 20


class Answers(NamedTuple, Generic[T]):
    found: list[T]  # this worker's first
    missing: list[Missing]


class _Reply(msgspec.Struct, Generic[T]):
    app_id: str
    url: str
    not_ready: str | None
    answer: T


class _NoAnswer(Exception):
    pass


async def _get(address: str, query: Query) -> bytes:
    try:
        async with (
            aiohttp.ClientSession(timeout=_TIMEOUT) as session,
            session.get(address.rstrip("/") + ROUTE, params=query, allow_redirects=False) as reply,
        ):
            if reply.status != 200:
                raise _NoAnswer(f"it answers with HTTP status {reply.status}")
            body = bytearray()
            async for chunk in reply.content.iter_any():
                body += chunk
                if len(body) > _MOST_BYTES:
                    raise _NoAnswer("its answer is too long")
            return bytes(body)
    except TimeoutError:
        raise _NoAnswer("it does not answer in time") from None
    except aiohttp.ClientError:
        raise _NoAnswer("it cannot be reached") from None


class Peers:
    def __init__(self, worker: WorkerStatus) -> None:
        self._worker = worker
        self._questions: dict[str, Callable[[Query], Awaitable[Any]]] = {}
        self._failures: dict[str, str] = {}  # by peer, why its last request failed
        self._addresses: dict[str, str] = {}  # by peer, where it last answered
        self._requests: set[asyncio.Task[Any]] = set()

    def question(
        self, name: str, own: Callable[[Query], Awaitable[T]], kind: Any
    ) -> Callable[[Query], Awaitable[Answers[T]]]:
        """`own` gives one worker's answer, of the type `kind`, which msgspec must be able to read.

        With `scope=worker` in its query, the returned function asks no peer.
        """
        self._questions[name] = own
        decoder = msgspec.json.Decoder(_Reply[kind])

        async def ask(query: Query) -> Answers[T]:
            whole = choice(query, "scope", ("app", "worker")) == "app"
            peers = self._worker.peers() if whole else []
            asked = {**query, "question": name}
            replies = await asyncio.gather(
                self.reply(asked), *(self._ask(peer, asked, decoder) for peer in peers)
            )
            answers = Answers[T]([], [])
            for reply in replies:
                if isinstance(reply, Missing):
                    answers.missing.append(reply)
                    continue
                answers.found.append(reply.answer)
                if reply.not_ready:
                    answers.missing.append(Missing(reply.url, reply.not_ready))
            return answers

        return ask

    async def reply(self, query: Query) -> _Reply[Any]:
        """What ROUTE serves."""
        if "question" not in query:
            raise Refused(400, "this route is for the app's own workers")
        worker, own = self._worker, self._questions[choice(query, "question", self._questions)]
        before = worker.why_unready()  # a recovery may end while the answer is being made
        answer = await own(query)
        return _Reply(
            worker.config.kafka.app_id, worker.url, before or worker.why_unready(), answer
        )

    async def _ask(
        self, peer: Peer, query: Query, decoder: msgspec.json.Decoder[Any]
    ) -> _Reply[Any] | Missing:
        """A peer that failed last time is hardly waited for, so that it slows only one request."""
        if peer.url == self._worker.url:
            return Missing(peer.url, "some partitions have no worker, or two have one web_url")
        request = asyncio.create_task(self._request(peer, query, decoder))
        self._requests.add(request)
        request.add_done_callback(self._requests.discard)
        failure = self._failures.get(peer.url)
        await asyncio.wait([request], timeout=_SECOND_CHANCE_SECONDS if failure else None)
        return request.result() if request.done() else Missing(peer.url, str(failure))

    async def _request(
        self, peer: Peer, query: Query, decoder: msgspec.json.Decoder[Any]
    ) -> _Reply[Any] | Missing:
        """Its own port is tried first, as `web_url` may be a proxy that asks for a login."""
        addresses = [each for each in (peer.direct_url, peer.url) if each]
        failures = []
        for address in sorted(addresses, key=lambda each: each != self._addresses.get(peer.url)):
            try:
                reply: _Reply[Any] = decoder.decode(await _get(address, query))
                if (reply.app_id, reply.url) != (self._worker.config.kafka.app_id, peer.url):
                    raise _NoAnswer("another worker answers at its address")
            except _NoAnswer as error:
                failures.append(str(error))
            except msgspec.DecodeError:
                failures.append("its answer cannot be read")
            else:
                self._failures.pop(peer.url, None)
                self._addresses[peer.url] = address
                return reply
        self._failures[peer.url] = failures[0]
        return Missing(peer.url, failures[0])
