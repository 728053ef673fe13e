"""Outside programs that tests drive: validators, Prometheus and Chromium."""

import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.support.machine import unavailable

_QUIET_BROWSER = (
    *("--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
)


def program(name):
    """Beside this interpreter, where pip puts programs, or else on PATH."""
    found = shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)
    return found or unavailable(f"{name} is not installed")


def passes(name, *arguments, **options):
    command = [program(name), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, timeout=120, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")


@contextmanager
def browser_page(**options):
    """A Chromium tab. Any script error or breach of the page's policy fails the test."""
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium"), args=_QUIET_BROWSER
        )
        page, problems = browser.new_page(**options), []
        page.on("pageerror", problems.append)
        page.on("console", lambda message: problems.append(message.text))
        yield page
        browser.close()
    assert [each for each in problems if "Failed to load resource" not in str(each)] == []
