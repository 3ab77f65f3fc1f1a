import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

# A shell starts background jobs with Ctrl-C ignored, and the tests that send it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def root():
    """The checkout."""
    return ROOT


@pytest.fixture(scope="session")
def data():
    """The folder of outside engine data, which is not part of the project."""
    folder = Path(os.environ.get("GASPATH_DATA", ROOT / "../shared/data")).resolve()
    if not folder.is_dir():
        pytest.skip("no outside engine data: set GASPATH_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Run `gaspath` in a child process, and check its exit code."""

    def run(*arguments, code=0, **options):
        command = [sys.executable, "-m", "gaspath", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, **options)
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium."""
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        path = shutil.which("chromium") or driver.chromium.executable_path
        if not Path(path).exists():
            pytest.skip("no Chromium: run `playwright install chromium`")
        yield driver.chromium.launch(executable_path=path)
