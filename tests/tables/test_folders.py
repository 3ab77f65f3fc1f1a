"""Folders of Parquet files, as data lakes keep them."""

import json

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gaspath.tables import read_table


def save(path, *egt):
    path.parent.mkdir(parents=True, exist_ok=True)
    pl.DataFrame({"EGT": egt}).write_parquet(path)


def egt(folder):
    return read_table(folder, numbers=["EGT"])["EGT"].to_list()


def test_files_count_by_their_content(tmp_path):
    for number, name in enumerate(["1", "2.snappy", "_day=3/a.PQT", "_temporary/0/a.parquet"]):
        save(tmp_path / "lake" / name, number)
    save(tmp_path / "disk/a.parquet", 7)
    (tmp_path / "lake/more").symlink_to(tmp_path / "disk")
    (tmp_path / "disk/again").symlink_to(tmp_path / "lake")
    (tmp_path / "lake/README.md").write_text("Cruise")
    (tmp_path / "lake/late.csv").write_text("EGT\n5\n")
    with pytest.warns(match=r": 'late.csv' is not Parquet and was not read"):
        assert egt(tmp_path / "lake") == [0, 1, 2, 7]
    (tmp_path / "lake/cut.parquet.gz").write_bytes(b"")
    with pytest.raises(ValueError, match=r"cut\.parquet\.gz cannot be read as Parquet"):
        egt(tmp_path / "lake")


@pytest.mark.parametrize("nothing", ["__HIVE_DEFAULT_PARTITION__", "NULL", "%3CNA%3E", ""])
def test_a_partition_of_no_value(tmp_path, nothing):
    save(tmp_path / "day=1/ESN=A%2F1/a.parquet", 1)
    save(tmp_path / f"day=2/ESN={nothing}/a.parquet", 2)
    assert read_table(tmp_path, texts=["ESN"])["ESN"].to_list() == ["A/1", None]


def commit(table, version, *actions):
    (table / "_delta_log").mkdir(exist_ok=True)
    (table / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.fixture
def delta(tmp_path):
    """Readings 2 and 3 remain. The first was deleted, and the last never committed."""
    table = tmp_path / "delta"
    for number, name in enumerate(["p=a b/1", "p=a b/2", "xy/3", "xy/4"], 1):
        save(table / f"{name}.parquet", number)
    commit(table, 0, *({"add": {"path": f"p=a%20b/{n}.parquet"}} for n in (1, 2)))
    added = {"path": "xy/3.parquet", "partitionValues": {"p": "c"}}
    commit(table, 1, {"add": added}, {"remove": {"path": "p=a%20b/1.parquet"}})
    return table


def test_a_delta_table_has_only_its_latest_files(delta):
    assert read_table(delta, texts=["p"], numbers=["EGT"]).rows() == [("a b", 2), ("c", 3)]
    assert egt(delta.parent) == [2, 3]
    assert egt(delta / "p=a b") == [2]


def test_a_delta_log_that_starts_at_a_checkpoint(delta):
    (delta / f"_delta_log/{0:020}.json").unlink()
    with pytest.raises(ValueError, match="its log lacks version 0"):
        egt(delta)
    add = pa.struct({"path": pa.string(), "partitionValues": pa.map_(pa.string(), pa.string())})
    adds = pa.array([None, {"path": "xy/3.parquet", "partitionValues": [("p", "c")]}], add)
    pq.write_table(pa.table({"add": adds}), delta / f"_delta_log/{1:020}.checkpoint.parquet")
    commit(delta, 2, {"add": {"path": "xy/4.parquet", "partitionValues": {"p": None}}})
    assert read_table(delta, texts=["p"], numbers=["EGT"]).rows() == [("c", 3), (None, 4)]


VECTOR = {"path": "xy/3.parquet", "deletionVector": {"pathOrInlineDv": "ab"}}


@pytest.mark.parametrize(
    ("actions", "cause"),
    [
        ([{"add": VECTOR}, {"remove": {"path": "xy/3.parquet"}}], "deletion vectors"),
        ([{"metaData": {"configuration": {"delta.columnMapping.mode": "id"}}}], "column mapping"),
        ([{"add": {"path": "5.parquet"}}], "5.parquet is missing"),
        ([[]], "its log is damaged"),
    ],
)
def test_a_delta_table_that_its_files_do_not_tell(delta, actions, cause):
    commit(delta, 2, *actions)
    with pytest.raises(ValueError, match=cause):
        egt(delta)


def test_an_iceberg_table_is_refused(tmp_path):
    save(tmp_path / "data/a.parquet", 1)
    (tmp_path / "metadata").mkdir()
    (tmp_path / "metadata/v1.metadata.json").write_text("{}")
    with pytest.raises(ValueError, match="is an Iceberg table"):
        egt(tmp_path)
