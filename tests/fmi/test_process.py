import math
import pickle
import zipfile

import polars as pl
import pytest

from gaspath.fmi import FmuError, archive, cosimulate
from gaspath.fmi.process import FmuProcess


def test_model_exchange_follows_time_events_and_state_events(lag3):
    def exact(t):
        return 1 - math.exp(-t) if t < 1 else 2 - (1 + math.exp(-1)) * math.exp(1 - t)

    crossing = 1 + math.log(2 * (1 + math.exp(-1)))
    with FmuProcess(lag3) as fmu:
        for _ in range(2):
            fmu.start({})
            for t in (0.7, 1.0, 1.4, crossing - 1e-4, crossing + 1e-4):
                found = fmu.advance({}, t, 1.0, ["x", "tripped"])
                assert found == pytest.approx([exact(t), float(t > crossing)], abs=2e-6)


def troubled(lag3, folder, trouble):
    mapping = folder / "lag.toml"
    mapping.write_text(
        f"fmu = '{lag3}'\nsettle = 0\ntimeout = {2 if trouble == 2 else 60}\n"
        f"parameters = {{ trouble = {trouble}, trouble_at = 0.55 }}\nsensors.x = {{}}\n"
    )
    return mapping


@pytest.mark.parametrize(
    ("trouble", "message"),
    [
        (2, "hung while stepping to time 0.6.*timeout of 2 s"),
        (3, "(?s)failed while stepping to time 0.6.*the burner went out"),
        (4, r"crashed while stepping to time 0.6 \(exit code 7\)"),
    ],
)
def test_trouble_in_an_fmu_keeps_the_rows_so_far(lag3, watcher, tmp_path, trouble, message):
    with pytest.raises(FmuError, match=message) as caught:
        cosimulate(troubled(lag3, tmp_path, trouble), watcher, stop_time=1)
    # The engine is read a thousandth of a period after its inputs are set.
    expected = [1 - math.exp(-0.1 * (k + 0.001)) for k in range(5)]
    assert caught.value.results["plant.x"].to_list() == pytest.approx(expected, abs=1e-6)


def test_the_command_writes_the_rows_before_a_crash(lag3, watcher, tmp_path, cli):
    out = tmp_path / "out.csv"
    done = cli("cosim", troubled(lag3, tmp_path, 1), watcher, "--stop-time=1", "--out", out, code=2)
    assert "lag3.fmu crashed while stepping to time 0.6 (Abort" in done.stderr
    assert "The 5 rows so far" in done.stderr
    assert len(pl.read_csv(out)) == 5


def test_a_hung_child_ends_itself_when_its_parent_is_gone(lag3):
    with FmuProcess(lag3) as fmu:
        fmu.start({"trouble": 2, "trouble_at": 0})
        child = fmu._child
        pickle.dump(("advance", ({}, 1.0, 1.0, [])), child.stdin)
        child.stdin.close()
        assert child.wait(30) == 1


@pytest.mark.parametrize(
    "name", ["../out", "a/../../out", "..\\out", "C:/out", "C:out", "a/C:out", "a/.. /.. /out"]
)
def test_an_archive_that_leaves_its_folder_is_refused_unwritten(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "bad.fmu", "w") as fmu:
        fmu.writestr("modelDescription.xml", "")
        fmu.writestr(name, "")
    with pytest.raises(ValueError, match="leaves its folder"):
        archive.unpack(tmp_path / "bad.fmu", tmp_path / "deep/inside")
    assert [path.name for path in tmp_path.iterdir()] == ["bad.fmu"]


def test_an_absolute_entry_is_refused_and_a_link_becomes_a_file(tmp_path):
    link = zipfile.ZipInfo("link")
    link.external_attr = 0o120777 << 16
    with zipfile.ZipFile(tmp_path / "a.fmu", "w") as fmu:
        fmu.writestr("modelDescription.xml", "")
        fmu.writestr(link, str(tmp_path))
    archive.unpack(tmp_path / "a.fmu", tmp_path / "a")
    assert (tmp_path / "a/link").read_text() == str(tmp_path)

    with zipfile.ZipFile(tmp_path / "a.fmu", "a") as fmu:
        fmu.writestr(str(tmp_path / "out"), "")
    with pytest.raises(ValueError, match="leaves its folder"):
        archive.unpack(tmp_path / "a.fmu", tmp_path / "b")


def test_an_archive_past_the_size_limit_is_refused_even_if_it_lies(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 1000)
    for declared, message in [(5000, "unpacks to 5,000 bytes; at most 1,000"), (10, "readable")]:
        with zipfile.ZipFile(tmp_path / "big.fmu", "w", zipfile.ZIP_DEFLATED) as fmu:
            fmu.writestr("zeros", bytes(5000))
            fmu.getinfo("zeros").file_size = declared
        with pytest.raises(ValueError, match=message):
            archive.unpack(tmp_path / "big.fmu", tmp_path / "out")
        assert sum(file.stat().st_size for file in tmp_path.glob("out/*")) <= 10


def test_other_files_are_refused(tmp_path):
    (tmp_path / "text.fmu").write_text("not a zip")
    with pytest.raises(ValueError, match="not a readable FMU"):
        FmuProcess(tmp_path / "text.fmu")
    zipfile.ZipFile(tmp_path / "empty.fmu", "w").close()
    with pytest.raises(ValueError, match=r"no modelDescription\.xml"):
        FmuProcess(tmp_path / "empty.fmu")
