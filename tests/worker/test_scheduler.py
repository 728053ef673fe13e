"""One turn at a time."""

import asyncio

from streamboot.worker.tasks import scheduler


def test_turns_never_overlap_and_each_sees_what_the_last_has_changed(monkeypatch):
    monkeypatch.setattr(scheduler, "_BUSY_SECONDS", -1)
    shared, sending, seen = scheduler.Scheduler(), set(), []

    async def checkpoint(number):
        async with shared.turn(lambda: not sending):
            seen.append(number)
            await shared.rest()
            seen.append(number)
        sending.add(number)
        await asyncio.sleep(0.02)
        async with shared.turn():  # those that are not ready must let this one pass
            seen.append(number)
            sending.remove(number)

    async def all_of_them():
        await asyncio.gather(*map(checkpoint, range(4)))

    asyncio.run(asyncio.wait_for(all_of_them(), 60))
    assert sorted(seen[at : at + 3] for at in range(0, 12, 3)) == [[n] * 3 for n in range(4)]
