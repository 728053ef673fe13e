import json
import random
from datetime import UTC, datetime
from itertools import product
from zoneinfo import ZoneInfo

import pytest

from streamboot.inspection.advice import advise
from streamboot.inspection.sampling import Sample
from tests.support.extraction import file_batches

START = 1_700_000_000
TIMES = range(START, START + 600, 10)


@pytest.fixture
def rng():
    return random.Random(1)


def advised(text):
    return advise(Sample({0: list(file_batches(text, columns=()))}))


def only(text):
    (advice,) = advised(text)
    assert not advice.found.rejected
    return advice


def lines(messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


def table(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def series_of(advice):
    return sorted(advice.found.events.keys.names)


def walk(rng, level):
    while True:
        yield round(level := level * (1 + rng.gauss(0, 1e-4)), 4)


@pytest.mark.parametrize("order", ["by time", "by series", "newest first", "jittered"])
def test_times_show_the_key_where_names_and_values_do_not(order, rng):
    rows = [
        (time, rack, slot, rng.choice(["OK", "WARN"]), rng.random())
        for time, rack, slot in product(TIMES, "ab", range(3))
    ]
    if order != "by time":
        rows.sort(key=lambda row: row[1:3])
    if order == "jittered":
        rows = [(time + rng.random(), *rest) for time, *rest in rows]
    advice = only(
        table("time,rack,slot,status,load", rows[:: -1 if order == "newest first" else 1])
    )
    assert (advice.settings["key"], advice.doubts) == (["rack", "slot"], [])
    assert "grace" not in advice.settings


def test_values_show_the_key_where_times_do_not(rng):
    levels = {"inside": 20, "outside": 5}
    rows = []
    for at in range(400):
        place = rng.choice(list(levels))
        rows.append(
            (START + at, rng.choice("xy"), place, rng.choice("pq"), rng.gauss(levels[place], 1))
        )
    assert only(table("time,host,place,batch,value", rows)).settings["key"] == ["host", "place"]


def test_without_times_series_that_follow_one_another_are_told_by_their_levels(rng):
    rows = [(h, what, rng.gauss(at, 1)) for at, what in enumerate("xyz") for h in "ab" * 50]
    assert only(table("host,what,value", rows)).settings["key"] == ["host", "what"]


def test_a_key_that_nothing_confirms_is_a_doubt(rng):
    rows = [(time, rng.choice("xy"), rng.choice("pqr"), rng.random()) for time in TIMES]
    advice = only(table("time,colour,shape,load", rows))
    assert (advice.settings["key"], advice.doubts) == ("colour", ["the key could also be shape"])


def test_values_under_two_names_get_a_monitor_each(rng):
    messages = [
        {"name": name, "time": time, sort: {"value": value}}
        for time in TIMES
        for name, sort, value in (
            ("load", "gauge", rng.random()),
            ("sent", "counter", time - START),
        )
    ]
    wheres = {series_of(a)[0]: a.settings["where"] for a in advised(lines(messages))}
    assert wheres == {"load": "exists(gauge.value)", "sent": "exists(counter.value)"}


@pytest.mark.parametrize(("basis", "key"), [(0, "symbol"), (1, ["exchange", "symbol"])])
def test_trades_at_one_time_are_one_series_unless_their_venues_part(basis, key, rng):
    paths = {symbol: walk(rng, 100) for symbol in ("AAA", "BBB")}
    rows = []
    for at in range(2000):
        venue, symbol, side = (
            rng.choice("NPQ"),
            rng.choice(list(paths)),
            rng.choice(["buy", "sell"]),
        )
        rows.append(
            (START + at // 6, venue, symbol, side, next(paths[symbol]) + basis * ord(venue))
        )
    advice = only(table("time,exchange,symbol,side,price", rows))
    assert (advice.settings["key"], advice.doubts) == (key, [])


def test_series_that_no_field_tells_apart_are_a_doubt(rng):
    rows = [(time, rng.choice(["OK", "WARN"]), rng.random()) for time in TIMES for _ in range(3)]
    (doubt,) = only(table("time,status,load", rows)).doubts
    assert doubt.startswith("67% of events repeat a time") and doubt.endswith("one of status")
    (doubt,) = only(table("time,load", [(time, rng.random()) for time in [*TIMES] * 2])).doubts
    assert doubt.startswith("times start again")


def test_values_with_no_telling_name_are_all_listed(rng):
    advice = only(table("time,alpha,beta", [(t, rng.random(), rng.random()) for t in TIMES]))
    assert advice.doubts == ["the value could also be beta"]


def test_a_clock_a_flag_an_id_and_a_constant_are_not_the_value(rng):
    messages = [
        {
            "t": t,
            "got": t * 1000 + 7,
            "last": t % 3 == 0,
            "n": t - START,
            "usage": 0,
            "x": rng.randint(1, 9),
        }
        for t in TIMES
    ]
    settings = only(lines(messages)).settings
    assert (settings["time"], settings["value"]) == ("t", "x")


@pytest.mark.parametrize("spelling", ["{}s[{}].price", "{}_px_0{}", "{}Price{}"])
def test_a_book_is_measured_at_its_best_level(spelling):
    names = [spelling.format(side, level) for level in (2, 0, 1) for side in ("ask", "bid")]
    rows = [(time, 5, 130, 80, 101, 99, 120, 90) for time in TIMES]
    advice, _ = advised(table(",".join(["time", "bid_size", *names]), rows))
    assert set(advice.found.events.values[:, 0]) == {100}


@pytest.mark.parametrize("level", [lambda p: [str(p), "7"], lambda p: {"size": 7, "price": p}])
def test_so_is_a_book_in_json(level):
    book = {"bids": [level(99), level(90)], "asks": [level(101), level(120)]}
    advice, _ = advised(lines({"time": time, **book} for time in TIMES))
    assert advice.found.events.values[:, 0].tolist() == [100] * len(TIMES)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date,Time", "%Y-%m-%d,%H:%M:%S"),
        ("<DATE>,<TIME>", "%Y%m%d,%H%M%S"),
        ("Hour,Day", "%I:%M %p,%d.%m.%Y"),
        ("year,month,day,hour", "%Y,%m,%d,%H"),
    ],
)
def test_a_time_in_several_columns_is_put_together(header, form, rng):
    times, path = [1_699_999_200 + 3600 * at for at in range(200)], walk(rng, 50)
    rows = [(datetime.fromtimestamp(time, UTC).strftime(form), next(path)) for time in times]
    advice = only(table(f"{header},Close", rows))
    assert advice.found.events.times.tolist() == [time * 10**9 for time in times]
    assert (series_of(advice), advice.doubts) == (["all"], [])


@pytest.mark.parametrize(("spread", "statistic"), [(0, "volatility"), (0.02, "robust_volatility")])
def test_a_price_is_smoothed_only_if_it_bounces(spread, statistic, rng):
    path = walk(rng, 50)
    rows = [(START + at / 3, next(path) + rng.choice([0, spread])) for at in range(6000)]
    settings = only(table("time,price", rows)).settings
    assert (settings["statistic"], settings["per"]) == (statistic, "1d")


@pytest.mark.parametrize(
    ("name", "step", "statistic"),
    [
        ("price", 1, "robust_volatility"),
        ("mid_price", 1, "volatility"),
        ("price", 300, "volatility"),
    ],
)
def test_only_trades_in_quick_succession_have_bounce_taken_out(name, step, statistic, rng):
    path = walk(rng, 50)
    rows = [(START + at * step, next(path)) for at in range(99)]
    assert only(table(f"time,{name}", rows)).settings["statistic"] == statistic


@pytest.mark.parametrize(
    ("name", "step", "window", "alert"),
    [
        ("latency", 0.02, "2m/10s", {"change": 0.2, "direction": "up"}),
        ("latency", 1, "10m/1m", {"change": 0.2, "direction": "up"}),
        ("mid", 1, "20m/2m", {"change": 0.5, "direction": "up"}),
        ("close", 86400, "60d/1d", {"change": 0.5, "direction": "up"}),
        ("temperature", 300, "6h/5m", {"change": 0.2}),
        ("temperature", 3600, "3d/1h", {"change": 0.2}),
    ],
)
def test_the_window_and_the_rule_suit_the_statistic_and_the_pace(name, step, window, alert, rng):
    path = walk(rng, 50)
    rows = [(START - (4000 - at) * step, next(path)) for at in range(4000)]
    advice = only(table(f"time,{name}", rows))
    assert (advice.settings["window"], advice.alert) == (f"sliding:{window}", alert)


def test_the_prices_of_orders_follow_no_path(rng):
    advice = only(table("time,price", [(time, rng.randint(5, 200)) for time in TIMES]))
    assert "transform" not in advice.settings


@pytest.mark.parametrize(("gap", "statistic"), [(3600, "p50"), (2, "p95"), (0.02, "p99")])
def test_latencies_get_the_highest_quantile_that_a_window_supports(gap, statistic, rng):
    rows = [(START + at * gap, rng.expovariate(1)) for at in range(300)]
    assert only(table("time,responseTime", rows)).settings["statistic"] == statistic


def test_counters_and_gauges_get_a_monitor_each(rng):
    rows = []
    for at, time in enumerate(TIMES):
        rows += [
            (time, "sent", at % 40 * 9),
            (time, "errors_total", 0),
            (time, "load", rng.random()),
        ]
    gauges, counters = advised(table("time,metric,value", rows))
    assert (series_of(gauges), series_of(counters)) == (["load"], ["errors_total", "sent"])
    assert (counters.settings["transform"], counters.settings["statistic"]) == ("increase", "rate")


def test_a_tag_that_some_points_lack_is_part_of_the_key(rng):
    tags = ("host=a", "host=a,path=/", "host=a,path=/var")
    text = "".join(f"disk,{tag} used={rng.random()} {time}\n" for time in TIMES for tag in tags)
    assert series_of(only(text)) == ["disk|a|", "disk|a|/", "disk|a|/var"]


@pytest.mark.parametrize("form", ["matrix", "vector", "adapter"])
def test_prometheus(form, rng):
    metrics = [{"__name__": "load1", "job": "node", "instance": name} for name in "ab"]

    def answer(results):
        return {"status": "success", "data": {"resultType": form, "result": results}}

    points = [[time, str(rng.random())] for time in TIMES]
    messages = {
        "matrix": [answer([{"metric": metric, "values": points} for metric in metrics])],
        "vector": [answer([{"metric": m, "value": point} for m in metrics]) for point in points],
        "adapter": [{"timestamp": t, "value": v, "labels": m} for t, v in points for m in metrics],
    }
    advice = only(lines(messages[form]))
    assert series_of(advice) == ["load1|a", "load1|b"]
    events = advice.found.events
    pairs = zip(events.times.tolist(), events.values[:, 0].tolist(), strict=True)
    assert set(pairs) == {(time * 10**9, float(value)) for time, value in points}


def attributes(**texts):
    return [{"key": k.replace("_", "."), "value": {"stringValue": v}} for k, v in texts.items()]


def test_open_telemetry_metrics(rng):
    def export(time, host):
        def points(**value):
            stamps = {"startTimeUnixNano": "1", "timeUnixNano": str(time * 10**9)}
            return {
                "dataPoints": [{"attributes": attributes(cpu=c), **stamps, **value} for c in "01"]
            }

        total = {"aggregationTemporality": 2, **points(asInt=str(time - START))}
        metrics = [
            {"name": "load", "gauge": points(asDouble=rng.random())},
            {
                "name": "threads",
                "gauge": {"dataPoints": [{"timeUnixNano": time * 10**9, "asInt": 4}]},
            },
            {"name": "ticks", "sum": {"isMonotonic": True, **total}},
            {"name": "queue", "sum": total},
            {"name": "sent", "sum": total | {"aggregationTemporality": 1}},
        ]
        resource = {"attributes": attributes(host_name=host, os_type="linux")}
        scopes = [{"scope": {"name": "library"}, "metrics": metrics}]
        return {"resourceMetrics": [{"resource": resource, "scopeMetrics": scopes}]}

    advices = advised(lines(export(time, host) for time in TIMES for host in "ab"))
    found = [(series_of(a)[0], len(series_of(a)), a.settings.get("transform")) for a in advices]
    assert found == [
        ("load|a|0", 6, None),
        ("ticks|a|0", 4, "increase"),
        ("queue|a|0", 4, None),
        ("sent|a|0", 4, None),
    ]
    assert not any(advice.doubts or advice.found.rejected for advice in advices)


def test_open_telemetry_traces():
    def export(time):
        span = {"startTimeUnixNano": f"{time}000000000", "endTimeUnixNano": f"{time}250000000"}
        spans = [{"name": name, "attributes": attributes(url=str(time)), **span} for name in "ab"]
        resource = {"attributes": attributes(service_name="shop")}
        return {"resourceSpans": [{"resource": resource, "scopeSpans": [{"spans": spans}]}]}

    advice, errors = advised(lines(map(export, TIMES)))
    assert errors.settings["value"] == "coalesce(status.code == 2, 0)"
    assert (series_of(advice), set(advice.found.events.values[:, 0])) == (
        ["a|shop", "b|shop"],
        {0.25},
    )


def test_json_in_a_log_keeps_the_time_and_the_key_of_its_prefix(rng):
    text = "".join(
        f"{datetime.fromtimestamp(time, UTC):%F %T} [{host}] "
        f'{{"log": "{{\\"ms\\": {rng.random()}}}"}}\n'
        for time, host in product(TIMES, "ab")
    )
    settings = only(text).settings
    assert [settings[name] for name in ("time", "key", "value")] == [
        "prefix_1",
        "prefix_2",
        "log.ms",
    ]


@pytest.mark.parametrize(("form", "doubted"), [("%F %T", True), ("%F %T%z", False)])
def test_local_times_that_repeat_an_hour_call_for_a_zone(rng, form, doubted):
    autumn = range(1_729_980_000, 1_730_000_000, 20)
    times = (datetime.fromtimestamp(time, ZoneInfo("Europe/Berlin")) for time in autumn)
    advice = only(table("time,kw", ((f"{time:{form}}", rng.random()) for time in times)))
    assert any("time_zone" in doubt for doubt in advice.doubts) == doubted
