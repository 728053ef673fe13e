"""The JSON of summaries, which is put together from columns, against msgspec and datetime."""

import numpy as np

from streamboot.jit.ragged import joined
from streamboot.pipeline.messages import Output, encode, iso_time
from streamboot.pipeline.summaries import Source, _times
from tests.support.awkward import AWKWARD_KEYS
from tests.support.timeline import Timeline


def test_times_are_written_as_datetime_writes_them():
    random = np.random.default_rng(0)
    times = random.integers(-(2**63) + 1, 2**63, 20_000)
    days = random.integers(-100_000, 100_000, 20_000) * 86_400 * 10**9
    times = np.concatenate([times, days, days - 1, days + 999, [951_782_400 * 10**9]])
    written = joined(len(times), _times(times)).tolist()
    assert written == [f'"{iso_time(time)}"'.encode() for time in times.tolist()]


def test_records_are_what_msgspec_would_write():
    line = Timeline(window="sliding:20s/10s", min_n=3, alert={"width_ratio_above": 2})
    line.send(*[(key, time, time**2 / 7) for time in range(15) for key in AWKWARD_KEYS], (1, 1))
    line.pipeline.locate(Source('a"b', 3, 2**40))
    line.pipeline.tick(line.wall, None)
    summaries = list(line.pipeline.output.summaries)
    ((keys, values),) = line.pipeline.output.summary_records()
    assert keys.tolist() == [key.encode() for key in (*AWKWARD_KEYS, "a")]
    assert values.tolist() == list(map(encode, summaries))
    assert {(each.source, each.status == "warming_up") for each in summaries} == {
        (Source('a"b', 3, 2**40), warming) for warming in (False, True)
    }


def test_emit_every_never_gives_final_summaries_only_and_still_gauges():
    line = Timeline(window="tumbling:10s", emit_every="never", idle_after="1h")
    line.send((0, 1), (1, 3))
    line.wait(5)
    assert (line.summaries, line.gauges()) == ([], {"a": 2})
    assert line.send((10, 1)) == [(10, 2, 2)]
    line.wait(5)
    assert len(line.summaries) == 1


def test_a_backlog_gets_few_provisional_summaries():
    line = Timeline()
    for time in range(30):
        line.send((time, 1))
        line.wait(1, caught_up=False)
    assert 2 <= len(line.summaries) <= 3
    line.wait(1)
    assert line.summaries[-1].n == 30


def test_the_few_summaries_of_several_monitors_go_out_together():
    output, counts = Output(), (3, 1500, 700, 2)
    for at, count in enumerate(counts):
        line = Timeline(name=f"m{at}")
        line.send(*((f"k{key}", 0, key) for key in range(count)))
        line.pipeline.tick(line.wall, None)
        (columns,) = line.pipeline.output.summaries.columns()
        output.summaries.add(columns)
    lots = [(keys.tolist(), values.tolist()) for keys, values in output.summary_records()]
    assert [len(keys) for keys, _ in lots] == [2203, 2]
    records = [record for lot in lots for record in zip(*lot, strict=True)]
    assert records == [(each.key.encode(), encode(each)) for each in output.summaries]
