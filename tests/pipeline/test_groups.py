"""Alerts into groups, as timelines in minutes."""

import random
from collections import Counter

import msgspec
import numpy as np
import pytest

from streamboot.pipeline.groups.causes import Population, causes_of
from streamboot.pipeline.groups.census import Count, checksum, population_of
from streamboot.pipeline.groups.grouper import Grouper
from streamboot.pipeline.messages import iso_time
from tests.support.commands import replay, streamboot, write_json_lines
from tests.support.timeline import EPOCH, SECOND, Timeline

NAMES = ("region", "version", "rack", "host")
HOSTS = {
    f"h{n}": (("eu", "us", "asia")[n // 40], f"v{n % 4}", f"r{n // 5}", f"h{n}") for n in range(120)
}
EVERYONE = Population(NAMES, Counter(HOSTS.values()))


def hosts(**shared):
    return [
        k
        for k, row in HOSTS.items()
        if shared.items() <= dict(zip(NAMES, row, strict=True)).items()
    ]


def causes(keys):
    return causes_of(Counter(HOSTS[key] for key in set(keys)), EVERYONE)


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ([*hosts(region="eu")[2:], "h50"], [{"region": "eu"}]),
        (hosts(region="eu")[::3], [{"region": "eu"}]),
        (hosts(region="us", version="v2"), [{"region": "us", "version": "v2"}]),
        (hosts(rack="r9"), [{"rack": "r9"}]),
        (hosts(region="eu") + hosts(version="v1"), [{"region": "eu"}, {"version": "v1"}]),
        (hosts(region="eu") + hosts(rack="r20"), [{"region": "eu"}, {"rack": "r20"}]),
        (hosts(), []),
        (hosts(region="eu") + hosts()[::3] + hosts()[1::3], []),
        ([key for rack in range(0, 24, 3) for key in hosts(rack=f"r{rack}")], []),
        (["h1"], []),
        (["h1", "h12", "h27"], []),
    ],
)
def test_the_fewest_labels_that_explain_some_keys(keys, wanted):
    assert causes(keys) == wanted


def test_keys_picked_at_random_are_seldom_given_a_cause():
    pick = random.Random(1).sample
    named = [bool(causes(pick(hosts(), n))) for n in (2, 3, 5, 10, 30, 60, 100) for _ in range(100)]
    assert np.mean(named) <= 0.01


class Scene:
    """Its grouper is made anew from the stored records at every step."""

    def __init__(self):
        line = Timeline(window="tumbling:1m", alert={"above": 1})
        line.send(*[(at, 2 + at % 2) for at in range(60)])
        line.finish()
        self._settings, (self._alert,) = line.settings, line.alerts
        self.messages, self.records = [], {}

    def at(self, minute, fire=(), resolve=(), level=300, missed=None, judged=EVERYONE):
        self.grouper, now = (
            Grouper([self._settings], lambda *_: judged),
            (EPOCH + 60 * minute) * SECOND,
        )
        self.grouper.restore(self.records)
        for state, keys in (("firing", fire), ("resolved", resolve)):
            for key in keys:
                alert = msgspec.structs.replace(
                    self._alert, key=key, state=state, time=iso_time(now), rule="change", text=""
                )
                alert.from_level, alert.to_level = 100, level
                alert.direction = "up" if level > 100 else "down"
                alert.summary.labels = dict(zip(NAMES, HOSTS[key], strict=True))
                self.grouper.add(alert, now)
        if missed:
            self.grouper.resolve_missed(missed)
        self.messages += (new := self.grouper.update(now))
        self.records, ids = (
            dict(self.grouper.records()),
            [*dict.fromkeys(m.id for m in self.messages)],
        )
        return [(ids.index(each.id), each.keys, *each.shared.values()) for each in new]


def test_a_lone_alert_is_told_at_once_and_grows_into_an_incident():
    scene, eu = Scene(), hosts(region="eu")
    assert scene.at(0, eu[:1]) == [(0, 1)]
    assert scene.at(1, eu[1:35]) == [(0, 35, "eu")]
    assert scene.at(2, eu[35:38]) == scene.at(3, eu[:5]) == []
    assert scene.at(5) == [(0, 38, "eu")]
    assert scene.at(20, resolve=eu[1:]) == []
    assert scene.at(21, resolve=eu) == [(0, 0, "eu")]
    assert [(each.text, each.escalated) for each in scene.messages[::2] + scene.messages[-1:]] == [
        ("For h0, the average of v has risen from 100 to 300, which is 3 times the usual.", False),
        ("For 38 of 40 keys with region=eu, the average of v is about 3 times the usual.", True),
        ("For 38 keys with region=eu, the incident has ended.", True),
    ]
    assert scene.records == {}


@pytest.mark.parametrize("minute", [5, 500])
def test_an_unrelated_alert_does_not_hide_an_incident(minute):
    scene = Scene()
    scene.at(0, ["h100"])
    assert scene.at(minute, hosts(region="eu")) == [(1, 40, "eu")]
    assert scene.at(minute + 30, resolve=hosts(region="eu")) == [(1, 0, "eu")]
    assert [each.worst for each in scene.grouper.open] == [["h100"]]


def test_two_causes_end_apart_though_they_share_keys():
    scene, eu, v1 = Scene(), hosts(region="eu"), hosts(version="v1")
    assert scene.at(0, eu) == [(0, 40, "eu")]
    assert scene.at(1, v1) == [(1, 30, "v1")]
    assert scene.at(20, resolve={*eu} - {*v1}) == [(0, 0, "eu")]
    assert scene.at(30, resolve=v1) == [(1, 0, "v1")]


def test_causes_that_prove_to_be_everywhere_become_one():
    scene = Scene()
    assert len(scene.at(0, hosts(region="eu") + hosts(rack="r20"))) == 2
    assert sorted(each[1:] for each in scene.at(1, hosts())) == [(0, "r20"), (120,)]


def test_a_straggler_joins_its_cause_and_an_outsider_or_a_fall_does_not():
    scene, eu = Scene(), hosts(region="eu")
    scene.at(0, eu[2:])
    assert scene.at(60, eu[:1]) == []
    assert scene.at(61, ["h100"]) == [(1, 1)]
    assert scene.at(61, eu[1:2], level=10) == [(2, 1)]


def test_a_census_that_comes_late_is_used_and_one_that_vanishes_is_not():
    scene, nobody = Scene(), Population((), Counter())
    assert scene.at(0, hosts(region="eu"), judged=nobody) == [(0, 40)]
    assert scene.at(0.1) == [(0, 40, "eu")]
    assert scene.at(0.2, judged=nobody) == []


def test_a_much_worse_level_is_told():
    scene, eu = Scene(), hosts(region="eu")
    scene.at(0, eu), scene.at(20, eu, level=1200), scene.at(22)
    assert [each.ratio for each in scene.messages] == [3, 12]


def test_a_group_ends_though_a_resolution_was_lost():
    scene, eu = Scene(), hosts(region="eu")
    scene.at(0, eu)
    assert scene.at(9, resolve=eu[1:], missed=lambda _, key, __: key != "h0") == []
    assert scene.at(10, missed=lambda _, key, __: key == "h0") == [(0, 0, "eu")]


@pytest.mark.parametrize("seed", range(10))
def test_every_firing_key_is_in_an_open_group_and_every_group_ends_once(seed):
    scene, rng, firing, judged, minute = Scene(), random.Random(seed), set(), {}, 0
    for _ in range(40):
        label, minute = rng.randrange(4), minute + rng.choice([0, 1, 1, 30])
        keys = hosts(**{NAMES[label]: HOSTS[rng.choice(hosts())][label]})
        minute += any(judged.get(key) == minute for key in keys)  # once in a window
        judged |= dict.fromkeys(keys, minute)
        if rng.random() < 0.5:
            scene.at(minute, keys, level=rng.choice([300, 300, 30]))
            firing |= {*keys}
        else:
            scene.at(minute, resolve=keys)
            firing -= {*keys}
        states = {each.id: each.state for each in scene.messages}
        assert {n for n in states if states[n] == "firing"} == {g.id for g in scene.grouper.open}
        assert sum(each.keys for each in scene.grouper.open) >= len(firing)
    scene.at(minute, resolve=hosts())
    ended = Counter(each.id for each in scene.messages if each.state == "resolved")
    assert (scene.records, ended) == ({}, Counter({each.id for each in scene.messages}))


def census_of(line, room=100_000, meanwhile=lambda: None):
    count = Count(line.pipeline.monitors[0], room)
    for _ in count.steps(line.wall):
        meanwhile()
    return count.census()


@pytest.mark.parametrize("exported", [0, 20])
def test_a_census_counts_each_key_on_disk_once(exported):
    line = Timeline(300_000, exported=exported, labels="region", min_n=2, alert={"above": 1})

    def send(keys):
        values = ({"k": n, "region": "us" if n % 3 else "eu", "v": 5 * (n < 40)} for n in keys)
        line.send(*(each | {"t": 1000 * EPOCH} for each in values for _ in range(3)))

    for start in range(0, 3000, 100):
        send(range(start, start + 100))
        line.wait(1)
    line.wait(20)
    assert line.pipeline.monitors[0].unseen_count > 2100
    census = census_of(line, meanwhile=lambda: send(range(1000, 1300)))  # others leave memory
    assert population_of([census], learnt_only=False).counts == {("eu",): 1000, ("us",): 2000}
    firing = {each.key for each in line.alerts}
    assert firing == {*map(str, range(40))} and census.firing == sorted(map(checksum, firing))


def test_a_large_census_gives_up_its_widest_label_and_keeps_its_counts():
    line = Timeline(key="k,path", labels="region", alert={"above": 1})
    line.send(*({"k": n, "path": n % 2, "region": "eu", "t": EPOCH, "v": 0} for n in range(500)))
    line.wait(20)
    both = [census_of(line, room) for room in (100_000, 1000)]
    assert both[0].names == ("region", "k", "path")
    assert population_of(both, learnt_only=False) == (
        ("region", "path"),
        {("eu", "0"): 500, ("eu", "1"): 500},
    )


def test_replay_names_a_release_that_was_rolled_back(tmp_path):
    def request(second, host):
        is_new = host < 8 and 2400 <= second < 3000
        latency = rng.lognormal(4, 0.1) * (1 + 2 * is_new)
        return {"host": host, "t": EPOCH + second, "build": f"v{1 + is_new}", "ms": latency}

    rng = np.random.default_rng(1)
    events = [request(second, host) for second in range(0, 4200, 3) for host in range(24)]
    file = write_json_lines(tmp_path / "requests.jsonl", events)
    flags = "--key host --labels build --value ms --window tumbling:1m --alert-change 0.3 --groups"
    assert [each["text"] for each in replay(file, "--time", "t", *flags.split())] == [
        "For 8 of 8 keys with build=v2, the average of ms is about 3 times the usual.",
        "For 8 keys with build=v2, the incident has ended.",
    ]
    untimed = streamboot("replay", file, *flags.replace(":1m", ":60").split())
    assert "needs event times" in untimed.stderr
