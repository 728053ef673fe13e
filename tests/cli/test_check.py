"""`streamboot check` with no broker. tests/worker/test_day_two.py has it with one."""

import pytest
from click.testing import CliRunner

from streamboot.cli import streamboot
from streamboot.errors import SettingsError
from tests.support.machine import ROOT


def check(path):
    return CliRunner().invoke(streamboot, ["check", str(path)], catch_exceptions=False)


@pytest.mark.parametrize("name", ["ticks", "latency"])
def test_the_shipped_apps_are_valid(name):
    assert "The config is valid" in check(ROOT / f"agents/{name}.toml").output


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ('value = "v"', "needs a topic"),
        ('topic = "t"\nvalue = "v > 1"\nstatistic = "proportion"\nalert.above = 2', "from 0 to 1"),
        ('topic = "t"\nvalue = "v"\nstatistic = "stddev"\nalert.below = 0', "below = 0"),
        ('topic = "t"\nvalue = "v"\nwhere = "a >"', "monitor 'mean': where"),
        ('topic = "t"\nvalue = "v"\nstatistic = "slope"', "needs the setting other"),
        ('topic = "streamboot.alerts"\nvalue = "v"', "own output"),
        (f'topic = "{"t" * 240}"\nvalue = "v"', "249 characters"),
    ],
)
def test_what_is_refused(settings, says, tmp_path):
    (config := tmp_path / "app.toml").write_text(f"[[monitor]]\n{settings}\n")
    with pytest.raises(SettingsError, match=says):
        check(config)
