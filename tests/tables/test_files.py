import errno
import os
import stat
import subprocess
import sys
import threading

import polars as pl
import pytest

from gaspath.files import atomic_write, read_text
from gaspath.tables.writer import table_writer

TEXT = 'unit = "°C"\nname = "Zoë"\n'
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_a_windows_byte_in_utf8_spoils_nothing_else(tmp_path):
    (tmp_path / "a").write_bytes("Zoë ".encode() + b"\xb0C")
    assert read_text(tmp_path / "a") == "Zoë °C"


def test_broken_utf16_is_refused_by_name(tmp_path):
    (tmp_path / "cut.toml").write_bytes(TEXT.encode("utf-16")[:-1])
    with pytest.raises(ValueError, match=r"cut\.toml is not valid utf-16"):
        read_text(tmp_path / "cut.toml")


def test_a_full_disk_leaves_the_old_file_and_no_litter(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with (
        pytest.raises(OSError, match=r"cannot write .*out\.csv: No space"),
        atomic_write(path) as new,
    ):
        new.write_text("ne")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_that_fails_in_the_background_leaves_the_old_file(tmp_path, monkeypatch):
    path, has_failed = tmp_path / "out.parquet", threading.Event()
    path.write_text("old")

    def fail_once(_):
        if not has_failed.is_set():
            has_failed.set()
            raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fail_once)
    with (
        pytest.raises(OSError, match=r"cannot write .*out\.parquet: Input/output"),
        table_writer(path) as append,
    ):
        append(pl.DataFrame({"egt": [900.0]}))
        assert has_failed.wait(60)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_kill_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    script = (
        "import os, sys; from gaspath.files import atomic_write\n"
        "with atomic_write(sys.argv[1]) as new: new.write_text('ne'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 9
    assert path.read_text() == "old"


@posix
def test_links_and_permissions_survive(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    with atomic_write(link) as new:
        new.write_text("new")
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("new", 0o600)


@posix
def test_a_pipe_is_written_to_not_replaced(tmp_path):
    pipe, heard = tmp_path / "pipe", []
    os.mkfifo(pipe)
    listener = threading.Thread(target=lambda: heard.append(pipe.read_text()), daemon=True)
    listener.start()
    with atomic_write(pipe) as new:
        new.write_text("new")
    listener.join(10)
    assert heard == ["new"]
    assert pipe.is_fifo()
