import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.study import peers, processes
from benchmarks.study.__main__ import study
from benchmarks.study.measure import Score, Windows, generator
from benchmarks.study.report import place

MANUAL = Path(__file__).parents[2] / "docs/validation.md"
GROUPS = (processes.PAPER, processes.HARD, processes.OTHER_STATISTICS, processes.TUNING)


def places(page):
    names = re.findall(r"<!-- (.+?) -->", page.read_text())
    return {name for name in names if not name.startswith("ticks")}


def test_the_study_makes_every_table_and_plot_of_the_manual(tmp_path):
    result = CliRunner().invoke(study, ["--fraction", "0.003", "--out", str(tmp_path)])
    assert result.exit_code == 0, result.exception
    assert places(tmp_path / "validation.md") >= places(MANUAL)
    plots = {f"plots/{plot.name}" for plot in (tmp_path / "plots").iterdir()}
    assert plots == set(re.findall(r"plots/\w+\.png", MANUAL.read_text()))


def test_a_table_is_replaced_where_it_stands(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("a\n<!-- x -->\nold\n<!-- end -->\nb\n<!-- y -->\nkept\n<!-- end -->\n")
    place(page, {"x": "new"})
    assert page.read_text() == (
        "a\n<!-- x -->\n\nnew\n\n<!-- end -->\nb\n<!-- y -->\nkept\n<!-- end -->\n"
    )


def test_the_manual_gets_no_table_that_it_leaves_out(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# Validation\n")
    place(page, {"x": "new"})
    assert page.read_text() == "# Validation\n"


@pytest.mark.parametrize("process", sum(GROUPS, processes.HELD_OUT), ids=lambda each: each.name)
def test_each_process_has_the_truth_that_it_claims(process):
    random = generator("truth", process.name)
    values = process.draw(random, 40, 10_000)
    estimates = Windows(values, process.statistic, random).intervals()["estimate"]
    assert abs(estimates.mean() - process.truth) < 4 * estimates.std() / np.sqrt(40)


def test_ma_weights_have_mean_and_variance_one():
    weights = peers.ma_weights(8000, generator("ma"))
    assert (weights.mean(), weights.var()) == pytest.approx((1, 1), abs=0.03)


@pytest.mark.parametrize(
    ("statistic", "truth"), [("mean", 0), ("stddev", 1), ("log_mean_exp", 0.5)]
)
def test_every_peer_is_sound_on_independent_data(statistic, truth):
    random = generator("peers", statistic)
    values = processes.IID.draw(random, 60, 500)
    found = peers.side_by_side(values, statistic, random)
    for intervals in found.values():
        assert intervals["estimate"] == pytest.approx(found["AR"]["estimate"])
        assert np.median(intervals["std_error"] / found["HAC"]["std_error"]) == pytest.approx(
            1, 0.1
        )
        assert Score.of(intervals, truth).coverage > 0.75


def ticks(tmp_path, *flags):
    """A random walk that moves each second, in ten trades that share a time."""
    moves = np.repeat(np.random.default_rng(0).standard_normal(3000), 10)
    rows = (f"{1_700_000_000 + i // 10},{p}" for i, p in enumerate(np.exp(1e-4 * moves.cumsum())))
    (tmp_path / "trades.csv").write_text("\n".join(["at,price", *rows]))
    arguments = ["--out", str(tmp_path), "ticks", str(tmp_path / "trades.csv"), "--time", "at"]
    return CliRunner().invoke(study, [*arguments, *flags])


def test_ticks_are_compared_with_and_without_sampling(tmp_path):
    output = ticks(tmp_path, "--value", "price").stdout
    header, _, every, sampled = (line[2:-2].split(" | ") for line in re.findall(r"\|.*", output))
    every, sampled = (dict(zip(header, row, strict=True)) for row in (every, sampled))
    assert (every["Windows"], sampled["Windows"]) == ("299", "29")
    assert float(every["IID"]) < 0.5 < 0.75 < float(sampled["IID"])
    assert float(every["Calibrated"]) > 0.8


def test_a_misspelt_field_is_named(tmp_path):
    result = ticks(tmp_path, "--value", "prise")
    assert result.exit_code == 1
    assert "prise" in result.stderr
