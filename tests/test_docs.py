"""The manual against the product."""

import re
import shlex
import subprocess
import sys
import tomllib

import click
import pytest

from devtools import settings_page
from streamboot.bootstrap.intervals import STATUSES
from streamboot.bootstrap.reasons import REASONS
from streamboot.bootstrap.statistics import BUILT_IN
from streamboot.cli import streamboot
from streamboot.pipeline.summaries import Summary
from streamboot.series import TRANSFORMS
from streamboot.settings import load_config
from streamboot.state.manifest import MEANING
from tests.support.machine import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, without=()):
    return [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in PAGES
        if page.stem not in without
        for number, text in enumerate(
            re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)
        )
    ]


def rows(page, heading):
    """The cells of each row, in the tables under a heading."""
    section = (ROOT / "docs" / page).read_text().split(f"## {heading}\n")[1].split("\n##")[0]
    found = re.findall(r"^\| (`.*) \|\n(?!\|---)", section + "\n", re.M)
    return [[cell.strip() for cell in re.split(r"(?<!\\)\|", row)] for row in found]


def names(page, heading):
    return {name for row in rows(page, heading) for name in re.findall(r"`(.*?)`", row[0])}


@pytest.mark.parametrize("code", blocks("python", without=["notebook"]))  # see test_guides.py
def test_python_examples_run(code, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("text", blocks("toml"))
def test_toml_examples_load(text):
    document = tomllib.loads(text)
    monitors = document.setdefault("monitor", [{"value": "v"}])
    assert len(load_config(document).monitors) == len(monitors)


@pytest.mark.parametrize("script", blocks("sh"))
def test_shell_examples_name_real_commands_flags_and_targets(script):
    for line in script.replace("\\\n", " ").splitlines():
        for target in re.findall(r"^make (\w+)", line):
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
        for arguments in re.findall(r"(?:^|[ /])streamboot (.*)", line.partition(" # ")[0]):
            name, *words = shlex.split(arguments)
            command = streamboot.commands[name]
            flags = {
                flag
                for p in command.get_params(click.Context(command))
                for flag in p.opts + p.secondary_opts
            }
            assert {word.partition("=")[0] for word in words if word.startswith("--")} <= flags


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
            ]


def test_the_settings_reference_is_current():
    text = settings_page.PAGE.read_text()
    assert settings_page.filled(text) == text, "run: python -m devtools.settings_page"


def test_the_settings_reference_refuses_what_a_worker_refuses():
    refused = names("settings.md", "Settings that define the series")
    assert refused == {*MEANING, "compare.by", "compare.baseline"} - {"cohorts", "join"}


def test_the_other_references_are_whole():
    described = names("output.md", "A summary") - {*REASONS}
    assert described == {*Summary.__struct_fields__, *STATUSES}
    assert all(f"`{reason}`" in (ROOT / "docs/output.md").read_text() for reason in REASONS[1:])
    assert names("windows.md", "Transforms") == set(TRANSFORMS)
    assert names("windows.md", "Statistics") == {*BUILT_IN, "median", "p99", "es2.5", "es99"}
    assert {text.split()[1] for text in names("output.md", "Commands")} == set(streamboot.commands)


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text()))
    assert listed == {page.name for page in PAGES[1:]}
