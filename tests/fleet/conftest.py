import pytest

from fleet import toy
from gaspath.fleet import first_pass, runner, spill
from gaspath.tables import typed


@pytest.fixture
def configure(tmp_path):
    """Writes the toy engine's config, with each of some texts replaced by another."""
    toy.callable_model().linearize().save(tmp_path / "model.json")

    def write(changes=None, name="toy.toml"):
        text = toy.CONFIG
        for old, new in (changes or {}).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def config(configure):
    return configure()


@pytest.fixture
def stream(monkeypatch):
    """Call it to have a small table go the way of a large one."""

    def shrink(rows=32):
        for module in (runner, spill, first_pass, typed):
            monkeypatch.setattr(module, "BATCH_ROWS", rows)
        monkeypatch.setattr(first_pass, "ROWS_HELD", 0)
        monkeypatch.setattr(first_pass, "_SAMPLED_SHARE", 0.2)

    return shrink
