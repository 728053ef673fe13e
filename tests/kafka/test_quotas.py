"""Sizing transactions and pacing connections, on a clock that the tests move."""

import asyncio
from types import SimpleNamespace

import pytest

from streamboot.kafka import quotas
from streamboot.kafka.internals import connections


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    for module in (quotas, connections):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(quotas, "throttling", quotas.Throttling())
    return clock


def commits(allowance, clock, seconds, throttled=True):
    async def transaction(timeout):
        async with allowance.turn(timeout):
            clock.now += min(seconds, timeout + 10)  # a broker looks every 10 s
            if throttled:
                quotas.throttling.note("produce", 1.0)
        return seconds <= timeout

    return asyncio.run(transaction(allowance.seconds))


@pytest.mark.parametrize(("fixed", "varying"), [(0, 100), (0, 20_000), (200, 1000)])
def test_a_checkpoint_comes_to_fit_its_transaction_and_grows_again(clock, fixed, varying):
    allowance = quotas.Allowance()
    outcomes = [commits(allowance, clock, fixed + varying * allowance.share) for _ in range(20)]
    assert not outcomes[0] and all(outcomes[4:])
    clock.now += 60
    for _ in range(10):
        commits(allowance, clock, 0.1, throttled=False)
    assert (allowance.share, allowance.seconds) == (1, 60)


def test_a_slow_checkpoint_with_no_quota_keeps_its_size(clock):
    allowance = quotas.Allowance()
    assert not commits(allowance, clock, 100, throttled=False)
    assert (allowance.share, allowance.seconds) == (1, 60)


def test_time_that_requests_are_held_back_together_counts_once(clock):
    for seconds in (2, 3, 1):
        quotas.throttling.note("fetch", seconds)
    assert quotas.throttling.seconds == {"fetch": 3, "produce": 0, "other": 0}


def test_no_second_has_more_connections_than_allowed(clock, monkeypatch):
    opened = []

    async def sleep(seconds):
        clock.now += seconds

    monkeypatch.setattr(connections, "asyncio", SimpleNamespace(sleep=sleep))
    pace = type(connections.pace)()
    pace.per_second = 4
    for _ in range(10):
        asyncio.run(pace.wait(("127.0.0.1", 9092)))
        opened.append(clock.now)
    assert opened == [1000] * 4 + [1001] * 4 + [1002] * 2
