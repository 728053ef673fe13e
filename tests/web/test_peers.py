"""Asking the other workers, which are small servers on loopback here."""

import asyncio
from contextlib import AsyncExitStack
from types import SimpleNamespace

import msgspec
import pytest
from aiohttp import ClientTimeout, web
from aiohttp.test_utils import TestServer

from streamboot.web.peers import ROUTE, Peers
from streamboot.web.shapes import Missing, Peer


class Member:
    """A worker whose answer is its number."""

    def __init__(self, number, app_id="app"):
        self.config = SimpleNamespace(kafka=SimpleNamespace(app_id=app_id))
        self.number, self.known, self.not_ready, self.fault, self.asked = number, [], None, None, 0
        self._peers = Peers(self)
        self.ask = self._peers.question("number", self._own, int)

    async def _own(self, query):
        self.asked += 1
        return self.number * int(query.get("times", 1))

    async def _handle(self, request):
        if self.fault:
            return await self.fault()
        return web.Response(body=msgspec.json.encode(await self._peers.reply(request.query)))

    async def start(self, stack):
        app = web.Application()
        app.router.add_get(ROUTE, self._handle)
        self.server = await stack.enter_async_context(TestServer(app, host="127.0.0.1"))
        self.url = f"http://127.0.0.1:{self.server.port}"

    def peers(self):
        return self.known

    def why_unready(self):
        return self.not_ready


def in_a_group(scenario):
    async def run():
        async with AsyncExitStack() as stack:
            members = [Member(number) for number in (1, 2, 3)]
            for member in members:
                await member.start(stack)
            for member in members:
                member.known = [Peer(other.url, {}) for other in members if other is not member]
            await scenario(*members)

    asyncio.run(run())


def test_each_worker_is_asked_once_and_one_that_is_not_ready_is_named():
    async def scenario(a, b, c):
        assert await b.ask({"times": "10"}) == ([20, 10, 30], [])
        assert (a.asked, b.asked, c.asked) == (1, 1, 1)
        assert await b.ask({"scope": "worker"}) == ([2], [])
        c.not_ready = "recovering t[0]"
        assert await a.ask({}) == ([1, 2, 3], [Missing(c.url, "recovering t[0]")])

    in_a_group(scenario)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("stopped", "it cannot be reached"),
        ("login page", "its answer cannot be read"),
        ("redirect", "it answers with HTTP status 302"),
        ("other app", "another worker answers at its address"),
    ],
)
def test_what_is_no_answer_is_named_and_never_counted(fault, reason):
    async def scenario(a, b, c):
        async def wrong():
            if fault == "redirect":
                raise web.HTTPFound(f"{b.url}{ROUTE}?question=number")
            return web.Response(text="<html>")

        if fault == "stopped":
            await c.server.close()
        elif fault == "other app":
            c.config.kafka.app_id = "other"
        else:
            c.fault = wrong
        assert await a.ask({}) == ([1, 2], [Missing(c.url, reason)])
        assert b.asked == 1

    in_a_group(scenario)


def test_a_worker_that_hangs_is_waited_for_once_and_counts_again_when_it_is_back(monkeypatch):
    async def scenario(a, b, c):
        a.known, back = a.known[1:], asyncio.Event()

        async def hang():
            await back.wait()
            return web.Response()

        c.fault, late = hang, ([1], [Missing(c.url, "it does not answer in time")])
        monkeypatch.setattr("streamboot.web.peers._TIMEOUT", ClientTimeout(total=0.05))
        assert await a.ask({}) == late
        monkeypatch.setattr("streamboot.web.peers._TIMEOUT", ClientTimeout(total=None))
        assert await asyncio.wait_for(a.ask({}), 30) == late
        back.set()
        c.fault = None
        async with asyncio.timeout(30):
            while await a.ask({}) != ([1, 3], []):
                await asyncio.sleep(0.01)

    in_a_group(scenario)


def test_either_address_of_a_worker_will_do_but_not_one_where_another_answers():
    async def scenario(a, b, c):
        a.known = [Peer(b.url, {}, direct_url=a.url), Peer(c.url, {}, direct_url=c.url)]
        a.known[1].url = c.url = f"{b.url}/behind-a-login"
        assert await a.ask({}) == await a.ask({}) == ([1, 2, 3], [])
        assert a.asked == 3  # by itself twice, and once in place of b

    in_a_group(scenario)
