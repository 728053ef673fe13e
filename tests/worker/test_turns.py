"""Checkpoints take turns."""

import asyncio

from streamboot.worker.tasks import turns


def most_at_once(work, messages=0):
    shared, running, seen = turns.Turns(), set(), []

    async def checkpoint(number):
        async with shared.taken(messages):
            running.add(number)
            seen.append(len(running))
            await work(seen)
            running.remove(number)

    async def all_of_them():
        for _ in range(2):  # the second round would show a turn that was given back twice
            seen.clear()
            await asyncio.gather(*map(checkpoint, range(20)))

    asyncio.run(asyncio.wait_for(all_of_them(), 60))
    return max(seen)


def test_only_a_few_run_at_once(monkeypatch):
    monkeypatch.setattr(turns, "_TURN_SECONDS", 60)
    assert most_at_once(lambda _: asyncio.sleep(0.001)) == turns._AT_ONCE
    assert most_at_once(lambda _: asyncio.sleep(0.001), messages=5000) == 1


def test_those_that_are_stuck_hold_up_no_other():
    async def until_all_have_begun(seen):
        while len(seen) < 20:
            await asyncio.sleep(0.001)

    assert most_at_once(until_all_have_begun) == most_at_once(until_all_have_begun, 5000) == 20
