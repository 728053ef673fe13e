"""What `replay` says of real feeds' faults, and a user's own statistic."""

import numpy as np

from tests.support.commands import json_lines, streamboot


def test_bounce_and_sampling_are_told_and_a_statistic_is_found_by_its_module(tmp_path):
    random = np.random.default_rng(0)
    prices = 100 + 0.001 * random.normal(size=2000).cumsum() + random.choice([0, 0.01], 2000)
    rows = (f"{1_700_000_000 + n / 2},{price}" for n, price in enumerate(prices))
    (tmp_path / "trades.csv").write_text("\n".join(["t,p", *rows]))
    (tmp_path / "own.py").write_text(
        "import streamboot\nmove = streamboot.Statistic.of('move', lambda x: [abs(x)], abs)"
    )
    (tmp_path / "both.toml").write_text(
        '[[monitor]]\nstatistic = "volatility"\nsample = "1s"\n[[monitor]]\nstatistic = "own:move"'
    )
    flags = ["--config", "both.toml", "--time", "t", "--value", "p", "--transform", "diff"]
    done = streamboot("replay", "trades.csv", *flags, cwd=tmp_path)
    volatility, move = json_lines(done.stdout)
    assert (volatility["status"], volatility["reason"]) == ("unreliable", "bounce")
    assert "statistic = 'robust_volatility'" in done.stderr
    assert "`sample` passed over 1000 " in done.stderr
    assert (move["status"], "reason" in move) == ("ok", False)
    assert np.isclose(move["estimate"], np.abs(np.diff(prices)).mean())
