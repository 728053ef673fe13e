"""From a sample of a topic or a file to the settings of monitors that work on it."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from streamboot.errors import StreambootError
from streamboot.ingest.batches import Batch
from streamboot.ingest.extract import Extractor
from streamboot.ingest.keys import NO_KEY
from streamboot.ingest.order import Steps
from streamboot.inspection.clocks import set_clock
from streamboot.inspection.draft import COUNTER, ERROR_SHARE, LEVEL, MEAN_LATENCY, Draft
from streamboot.inspection.guessing import guess
from streamboot.inspection.identity import Overlap
from streamboot.inspection.names import listed, one_of
from streamboot.inspection.pacing import by_count, by_reports, by_time
from streamboot.inspection.requests import ratios_among
from streamboot.inspection.sampling import Found, Sample
from streamboot.inspection.survey import Survey, steps_within
from streamboot.inspection.telemetry import data_points, histogram_drafts, histograms_in, is_of
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.parts import parts
from streamboot.settings.units import SECOND

_MANY = 0.05  # of the events
_HOUR = 3600 * SECOND
_ENOUGH_EVENTS = 50
_TIMING = {"each", "time", "time_format", "time_shift", "time_unit"}


@dataclass(kw_only=True)
class Advice(Draft):
    """A draft, with what it finds in the sample."""

    found: Found


class NoNumbersError(StreambootError):
    def __init__(self, survey: Survey) -> None:
        super().__init__(
            "no field holds numbers; a comparison such as `status == 'error'` can be the value, "
            "with statistic = 'proportion'"
        )
        self.survey = survey


def _overlap(sample: Sample, found: Found) -> Overlap:
    keys, times, *_ = found.events
    return Overlap.of(keys.codes, times, in_order=sample.in_order)


def _weigh_kafka_keys(sample: Sample, advice: Advice) -> None:
    settings, keys = advice.settings, advice.found.events.keys
    if "key" not in settings:
        if len(keys.names) > max(len(keys) * 0.9, 20):
            settings["key"] = f"'{NO_KEY}'"
            advice.found = sample.extract(settings)
            advice.doubts.append("Kafka keys hardly repeat, so all events are taken as one series")
    elif not sample.is_file and "time" in settings and max(_overlap(sample, advice.found)) > _MANY:
        keyless = {name: value for name, value in settings.items() if name != "key"}
        found = sample.extract(keyless)
        if len(found.events.keys.names) * 5 < len(keys) and not max(_overlap(sample, found)):
            advice.settings, advice.found = keyless, found


def _check(sample: Sample, advice: Advice) -> None:
    """What shows, in the events themselves, that the settings are wrong."""
    found, doubts = advice.found, advice.doubts
    used, rejected = len(found.events.keys), found.rejected.total()
    if rejected > _MANY * (used + rejected):
        doubts.append(f"{rejected / (used + rejected):.0%} are rejected: {found.example}")
    others = listed(advice.splitters)
    remedy = f"`key` may need one of {others}" if others else "no field tells them apart"
    if "time" not in advice.settings:
        if others and "key" not in advice.settings and len(found.events.keys.names) == 1:
            doubts.append(f"all events are taken as one series; if they are several, {remedy}")
        return
    repeats, restarts = _overlap(sample, found)
    if restarts > _MANY:
        doubts.append(f"times start again within a series, so it may be several; {remedy}")
    elif repeats > _MANY and not advice.kind.bursts:
        doubts.append(
            f"{repeats:.0%} of events repeat a time of their series, so it may be several; {remedy}"
        )


def _doubt_the_zone(sample: Sample, advice: Advice) -> None:
    """Times without a zone that seldom turn back, and then by nearly an hour, are local ones."""
    keys, times, *_ = advice.found.events
    steps = np.diff(steps_within(keys.codes, times), axis=0)[0]
    back = -steps[steps < -_HOUR // 2]
    if 0 < len(back) < _MANY * len(steps) and back.max() <= _HOUR:
        elsewhere = sample.extract(advice.settings | {"time_zone": "Asia/Tokyo"}).events.times
        if not np.array_equal(elsewhere, times):
            advice.doubts.append(
                "times turn back by up to an hour, as local ones do in autumn; if these are "
                "local, set time_zone"
            )


def _set_pace(sample: Sample, advice: Advice) -> None:
    keys, times, *_ = advice.found.events
    if not sample.is_file and Steps.of(keys.codes, times).newest_first:
        advice.doubts.append("times run backwards, so events come late; send the oldest first")
    # A backlog that was sent in one go says nothing by its Kafka timestamps.
    if "histogram" in advice.settings:
        by_reports(advice, advice.found.events, stamped=not sample.is_file)
    elif "time" in advice.settings or len(np.unique(times)) * 20 >= len(keys):
        by_time(advice, keys.codes, times, stamped=not sample.is_file)
    else:
        by_count(advice, keys.codes, stamped=not sample.is_file)


def backward_clock(batch: Batch) -> MonitorSettings | None:
    """A monitor that only tells the time, if by its likeliest clock a file is newest first."""
    with suppress(StreambootError):
        survey = Sample({0: [batch]}).survey(_ENOUGH_EVENTS)
        set_clock(bare := Draft(LEVEL, survey), survey.columns)  # a log may have no numbers
        for draft in (*guess(survey, in_order=True), bare):
            timing = {name: draft.settings[name] for name in _TIMING & draft.settings.keys()}
            clock = MonitorSettings(value="0", **timing)
            events = Extractor(clock).extract(batch).events
            times = events.times[np.diff(events.rows, prepend=-1) > 0]  # of each record's first
            if any(steps := Steps.of(np.zeros_like(times), times)):
                return clock if steps.newest_first else None
    return None


def _drafts(sample: Sample, survey: Survey) -> list[Draft]:
    if not (histograms := histograms_in(sample.batches)):
        return guess(survey, in_order=sample.in_order)
    drafts = [*histogram_drafts(histograms, survey), *data_points(survey)]
    plain = (e for e in survey.events if ("resourceMetrics",) not in e and not is_of(e, histograms))
    for draft in guess(Survey(plain), in_order=sample.in_order):
        draft.narrow("not exists(labels.le) and not exists(tags.le)")
        if draft.kind is not COUNTER and ("labels", "__name__") in draft.survey.events[0]:
            draft.narrow("not endswith(name, '_sum') and not endswith(name, '_count')")
        drafts.append(draft)
    return drafts


def _joined_ratios(counters: Advice, topic: str) -> Iterator[Draft]:
    """Where each message has one counter, and names it, a join puts two side by side."""
    settings, series = counters.settings, defaultdict[str, set[str]](set)
    if "each" in settings or not {"key", "time"} <= settings.keys():
        return  # a join goes by key and time, and does not look inside arrays
    metric, *rest = parts(settings["key"])
    for name, _, others in (key.partition("|") for key in counters.found.events.keys.names):
        series[name].add(others)
    for kind, part, whole in ratios_among(series):
        if series[part] <= series[whole]:
            draft = counters.sibling(kind, name=kind.name, topic=topic, key=rest or f"'{NO_KEY}'")
            draft.set(where=one_of(metric, [part]), other=f"whole.{settings['value']}")
            yield draft.set(join={"whole": {"topic": topic, "where": one_of(metric, [whole])}})


def _tried(sample: Sample, draft: Draft) -> Advice | None:
    advice = Advice(**vars(draft), found=sample.extract(draft.settings))
    if not advice.found.events.keys:
        return None
    _weigh_kafka_keys(sample, advice)
    _check(sample, advice)
    _doubt_the_zone(sample, advice)
    _set_pace(sample, advice)
    return advice


def advise(sample: Sample, topic: str = "metrics") -> list[Advice]:
    """Each guess is tried on the sample, and dropped if it finds nothing there.

    A monitor that joins its own messages needs the name of their `topic`, even for a file.
    """
    advices, drafts = list[Advice](), _drafts(sample, survey := sample.survey())
    for draft in drafts:
        name = draft.settings.get("name", draft.kind.name)
        taken = any(other.settings["name"] == name for other in advices)
        if taken and draft.kind in (MEAN_LATENCY, ERROR_SHARE):
            continue  # the requests themselves, or their histogram, say more than a ratio
        draft.set(name=f"{name}-{len(advices) + 1}" if taken else name)
        if advice := _tried(sample, draft):
            advices.append(advice)
            drafts += _joined_ratios(advice, topic) if advice.kind is COUNTER else ()
    if not advices:
        raise NoNumbersError(survey)
    return advices
