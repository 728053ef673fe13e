"""Connections that are opened at a set pace, are shared, and keep to the brokers' quotas.

Nothing here runs in the background: a request either returns or raises to the one who made it.
"""

import asyncio
import logging
import math
import random
import threading
import time
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager, closing, suppress
from typing import Any

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection, get_ip_port_afi
from aiokafka.protocol.metadata import MetadataRequest

from streamboot.kafka.files import raise_if_out_of_files
from streamboot.kafka.internals.frames import Frames
from streamboot.kafka.quotas import throttling

CLIENT_ID = "streamboot"

Address = tuple[str, int]

_KINDS = {0: "produce", 1: "fetch"}  # by API key
_CONNECT_SECONDS, _BOOTSTRAP_SECONDS = 15.0, 0.5


def address_of(server: str) -> Address:
    host, port, _ = get_ip_port_afi(server)
    return host, port


def _without_logins(record: logging.LogRecord) -> bool:
    return not any(type(each).__name__.startswith("SaslAuthenticate") for each in record.args or ())


def hide_logins() -> None:
    """aiokafka's debug log spells out every request, also those that carry a password."""
    logging.getLogger("aiokafka.conn").addFilter(_without_logins)


class _OAuthLogin:
    """A broker answers a token only to refuse it (RFC 7628), and aiokafka would carry on."""

    def __init__(self, login: Any) -> None:
        self._login = login

    async def step(self, payload: bytes | None) -> Any:
        if payload:
            raise errors.SaslAuthenticationFailed("the broker refused the OAuth token")
        return await self._login.step(payload)


class _Connection(AIOKafkaConnection):
    def authenticator_oauth(self) -> _OAuthLogin:
        return _OAuthLogin(super().authenticator_oauth())


class _Pace:
    """Of this process's own connections, on any thread."""

    per_second = 50

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._opened: dict[Address, deque[float]] = defaultdict(deque)

    def _delay(self, broker: Address) -> float:
        with self._lock:
            opened, now = self._opened[broker], time.monotonic()
            while opened and opened[0] <= now - 1:
                opened.popleft()
            if len(opened) >= self.per_second:
                return opened[0] + 1 - now
            opened.append(now)
            return 0.0

    async def wait(self, broker: Address) -> None:
        while delay := self._delay(broker):
            await asyncio.sleep(delay)


pace = _Pace()


async def _open(address: Address, options: dict[str, Any]) -> Any:
    await pace.wait(address)
    connection = _Connection(*address, client_id=CLIENT_ID, **options)
    try:
        async with asyncio.timeout(_CONNECT_SECONDS):
            _, writer = await connection.connect()
    except OSError as error:
        raise_if_out_of_files(error)
        raise
    if connection.connected():
        Frames(writer.transport, connection._handle_frame)
    return connection


async def greet(server: str, *, and_ask: bool = False, **security: Any) -> None:
    """Connect and log in, raising the error that a client would pass over."""
    with closing(await _open(address_of(server), security)) as connection:
        if and_ask:
            await connection.send(MetadataRequest([]))


class Connections:
    """Two to each broker. It takes a connection's requests one at a time, so one carries records
    and the other brief requests. They wait here, so that a timeout starts when its turn comes.
    """

    def __init__(
        self,
        bootstrap_servers: list[str],
        connections_max_idle_ms: int,
        metadata_max_age_ms: int,
        **security: Any,
    ) -> None:
        self._servers = [address_of(server) for server in bootstrap_servers]
        self._options = {"max_idle_ms": connections_max_idle_ms, **security}
        self.metadata_seconds = metadata_max_age_ms / 1000
        self.brokers: dict[int, Address] = {}
        self.controller: int | None = None
        self.users = 0
        self.fetch_bytes: int | None = None  # as much as a quota has lately let through
        self._open: dict[tuple[int, bool], Any] = {}
        self._turns: dict[tuple[int, bool], asyncio.Lock] = defaultdict(asyncio.Lock)
        self._muted_until: dict[tuple[int, bool], float] = {}
        self._bootstrapping, self._bootstrapped_at = asyncio.Lock(), -math.inf

    def learn(self, metadata: Any) -> None:
        self.brokers = {node: (host, port) for node, host, port, *_ in metadata.brokers}
        self.controller = metadata.controller_id if metadata.controller_id in self.brokers else None

    async def bootstrap(self) -> None:
        """Find the brokers, which may have moved. Those who wait meanwhile share the outcome."""
        async with self._bootstrapping:
            if time.monotonic() - self._bootstrapped_at > _BOOTSTRAP_SECONDS:
                await self._ask_servers()
                self._bootstrapped_at = time.monotonic()
        if not self.brokers:
            raise errors.KafkaConnectionError("no bootstrap server answers")

    async def _ask_servers(self) -> None:
        random.shuffle(self._servers)
        for address in dict.fromkeys([*self._servers, *self.brokers.values()]):
            with (
                suppress(OSError, errors.KafkaError),
                closing(await _open(address, self._options)) as connection,
            ):
                return self.learn(await connection.send(MetadataRequest([])))
        return None

    async def send_to_any(self, request: Any) -> Any:
        """First to a broker that is connected: it is alive, and costs no new connection."""
        alive = {node for (node, _), each in self._open.items() if each.connected()}
        if not alive.intersection(self.brokers):
            await self.bootstrap()
        *nodes, last = sorted(self.brokers, key=lambda node: (node not in alive, random.random()))
        for node in nodes:
            with suppress(errors.NodeNotReadyError):
                return await self.send(node, request)
        return await self.send(last, request)

    async def send(self, node: int, request: Any) -> Any:
        lane = (node, request.API_KEY in _KINDS)
        async with self._turns[lane]:
            if until := self._muted_until.get(lane):
                await asyncio.sleep(until - time.monotonic())
                del self._muted_until[lane]
            connection = await self._connection(lane)
            try:
                response = await connection.send(request)
            except TimeoutError:
                connection.close()
                raise errors.RequestTimedOutError from None
            if seconds := getattr(response, "throttle_time_ms", 0) / 1000:
                self._muted_until[lane] = time.monotonic() + seconds
                throttling.note(_KINDS.get(request.API_KEY, "other"), seconds)
            return response

    async def _connection(self, lane: tuple[int, bool]) -> Any:
        if (connection := self._open.get(lane)) and connection.connected():
            return connection
        if connection:
            connection.close()
        if (address := self.brokers.get(lane[0])) is None:
            raise errors.LeaderNotAvailableError(f"broker {lane[0]} is not in the cluster")
        try:
            self._open[lane] = await _open(address, self._options)
        except (OSError, errors.KafkaError) as error:
            raise errors.NodeNotReadyError(f"broker {lane[0]}") from error
        return self._open[lane]

    async def close(self) -> None:
        if closed := [connection.close() for connection in self._open.values()]:
            await asyncio.wait(closed, timeout=1.0)


_shared: dict[Hashable, Connections] = {}


@asynccontextmanager
async def shared(name: Hashable, options: dict[str, Any]) -> AsyncIterator[Connections]:
    """The same connections for all who hold this `name` at one time. They open when first used."""
    key = (asyncio.get_running_loop(), name)
    if (connections := _shared.get(key)) is None:
        connections = _shared[key] = Connections(**options)
    connections.users += 1
    try:
        yield connections
    finally:
        connections.users -= 1
        if not connections.users:
            del _shared[key]
            await connections.close()
