"""A program written against a release keeps working. Later releases may add to all of this."""

import importlib
import json
import subprocess
import sys

import pytest

from released import runs, runs_9126bab, surface

RELEASES = pytest.mark.parametrize(
    "stored", [runs.STORED, runs_9126bab.STORED], ids=["d6a58bb", "9126bab"]
)


def breaks(released, today):
    for name, then in released.items():
        if (now := today.get(name)) is None:
            yield f"{name} is gone"
        elif then:
            if now["positional"][: len(then["positional"])] != then["positional"]:
                yield f"{name} takes its arguments in another order"
            for argument in set(then["keyword"]) - set(now["keyword"]):
                yield f"{name} no longer takes {argument}"
            for argument in set(now["required"]) - set(then["required"]):
                yield f"{name} now needs {argument}"


@RELEASES
@pytest.mark.parametrize("what", ["names", "flags"])
def test_every_call_is_still_accepted(stored, what):
    released = json.loads((stored / f"{what}.json").read_text())
    assert list(breaks(released, getattr(surface, what)())) == []


@RELEASES
def test_every_module_still_imports(stored):
    for name in (stored / "modules.txt").read_text().split():
        assert importlib.import_module(name).__name__ == name


def test_an_old_path_gives_the_same_classes():
    from gaspath.filters.scheduled import OTKF
    from gaspath.monitor import Monitor

    import gaspath

    assert (Monitor, OTKF) == (gaspath.Monitor, gaspath.OTKF)


def test_the_manuals_modules_need_no_import_of_their_own():
    program = "import gaspath as g; g.events.list_events, g.plots.plot_history, g.tables.read_table"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
