"""`replay --input`, against pandas."""

import pytest
from click.testing import CliRunner

from streamboot.cli import streamboot
from streamboot.errors import SettingsError
from tests.support.commands import json_lines
from tests.support.machine import ROOT
from tests.support.market import SPREAD, as_toml, effective_spreads, trades_and_quotes


def replay(tmp_path, monitor, *arguments):
    (config := tmp_path / "app.toml").write_text(as_toml(monitor))
    command = ["replay", "--config", str(config), *map(str, arguments)]
    done = CliRunner().invoke(streamboot, command, catch_exceptions=False)
    found = {(s["key"], s["window_end"]): (s["n"], s["estimate"]) for s in json_lines(done.stdout)}
    return found, done.stderr


@pytest.mark.parametrize("order", ["t", "k"])
def test_files_that_are_sorted_by_time_or_by_key(order, tmp_path, monkeypatch):
    monkeypatch.setattr("streamboot.ingest.files.blocks.BLOCK_BYTES", 1 << 13)
    trades, quotes = (each.sort_values(order, kind="stable") for each in trades_and_quotes())
    trades.to_json(own := tmp_path / "trades.jsonl", orient="records", lines=True)
    quotes.to_csv(other := tmp_path / "quotes.csv", index=False)
    first = [own] if order == "k" else ["--input", f"trades={own}"]
    found, said = replay(tmp_path, SPREAD, *first, "--input", f"quotes={other}")
    wanted, unmatched = effective_spreads(*trades_and_quotes())
    assert found == wanted
    assert f"1500 records read, {1500 - unmatched} used, 0 filtered, {unmatched} rejected" in said
    assert f"unmatched: {unmatched}, first on line" in said


def test_several_files_are_one_stream(tmp_path):
    trades, inputs = trades_and_quotes()[0], []
    for number in range(3):
        trades[number::3].to_csv(path := tmp_path / f"{number}.csv", index=False)
        inputs += ["--input", f"trades.{number}={path}"]
    trades.to_csv(whole := tmp_path / "whole.csv", index=False)
    monitor = {"topic_pattern": "trades.+", "key": "k", "time": "t", "value": "price"}
    monitor["window"] = "tumbling:1m"
    wanted = {at: pytest.approx(each) for at, each in replay(tmp_path, monitor, whole)[0].items()}
    assert replay(tmp_path, monitor, *inputs)[0] == wanted


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["a.csv"], "needs --input quotes=FILE"),
        (["--input", "quotes=a.csv"], "needs --input trades=FILE"),
        (["a.csv", "--input", "quotes=a.csv", "--input", "x=a.csv"], "no monitor reads topic 'x'"),
        (["--input", "a.csv"], "TOPIC=FILE"),
        (["a.csv", "--since", "1h"], "not to files"),
        ([], "give a FILE"),
    ],
)
def test_inputs_that_do_not_fit_the_monitors(arguments, says, tmp_path):
    with pytest.raises(SettingsError, match=says):
        replay(tmp_path, SPREAD, *arguments)


def test_the_effective_spread_and_mark_out_of_the_ticks_app(tmp_path):
    """A trade at the ask of 100.01, after which the middle rises from 100 to 100.03."""
    start, quotes = 1_700_000_400_000, [(0, 99.99, 0), (1, 0, 100.01), (900, 100.02, 100.04)]
    rows = "".join(f"A,{start + time},{bid},{ask}\n" for time, bid, ask in quotes)
    (tmp_path / "quotes").write_text(f"symbol,time,bid,ask\n{rows}")
    (tmp_path / "trades").write_text(f"symbol,time,price\nA,{start + 900},100.01\n")
    inputs = [f"--input={topic}={tmp_path / topic}" for topic in ("trades", "quotes")]
    done = CliRunner().invoke(streamboot, ["replay", f"--config={ROOT}/agents/ticks.toml", *inputs])
    found = {each["monitor"]: each["estimate"] for each in json_lines(done.stdout)}
    assert found == pytest.approx({"effective_spread": 2, "mark_out": 2}, rel=1e-3)
    assert "monitor 'vwap' needs --input ticks=FILE, and is left out" in done.stderr
