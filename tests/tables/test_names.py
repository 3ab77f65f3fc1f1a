"""The names of columns and engines."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from gaspath.tables import read_table
from gaspath.tables.settings import TableSettings


@pytest.mark.parametrize(
    "head",
    [
        "ESN,N1 L,N1 R\n,%,%\nserial,left fan,right fan\n",
        "ESN,N1 L,N1 R\nserial,left fan,right fan\n[-],[%],[%]\n",
        "serial,left fan,right fan\nESN,N1 L,N1 R\n",
        "ESN,N1,,EGT,\n,L,R,L,R\n",
        "ESN,N1\u00a0\u200eL,N1\u2011R\n",
    ],
)
def test_a_header_of_several_rows_in_joined_files(tmp_path, head):
    (tmp_path / "a.csv").write_text(f"{head}A,91.5,92\nB,81,82\n{head}C,71,72\n", "utf-8")
    table = read_table(tmp_path / "a.csv", texts=["ESN"], numbers=["N1_L", "N1_R"])
    assert table.rows() == [("A", 91.5, 92), ("B", 81, 82), ("C", 71, 72)]


def test_units_are_checked_below_a_second_row_of_names(tmp_path):
    (tmp_path / "a.csv").write_text("N1,EGT\nfan,exhaust\n%,degF\n91,1500\n")
    with pytest.raises(ValueError, match="column 'EGT' is in degF"):
        read_table(tmp_path / "a.csv", numbers=["N1", "EGT"], units={"EGT": "degC"})


def test_two_levels_of_pandas_columns():
    frame = pd.DataFrame({("ALT", ""): [1.0], ("EGT", 1): [2.0], ("EGT", 2): [3.0]})
    assert read_table(frame, numbers=["ALT", "EGT_2"]).rows() == [(1, 3)]


@pytest.mark.parametrize("separator", [",", "  "])
def test_names_that_look_the_same_are_one_engine(tmp_path, separator):
    names = ["PW\u00a07-1", "PW\u202f7\u20111", "\u200bPW\u00a07-1\u00a0", '"PW 7-1"']
    for count in (3, 4):
        lines = [f"{name}{separator}1" for name in names[:count]]
        (tmp_path / "a").write_text("\n".join([f"Serial\u00a0no{separator}x", *lines]), "utf-8")
        table = read_table(tmp_path / "a", texts=["serial no"], numbers=["x"])
        assert table.rows() == [("PW 7-1", 1)] * count


def test_no_break_spaces_between_cells(tmp_path):
    (tmp_path / "a").write_text("ESN\u00a0x\nA\u00a01\n", "utf-8")
    assert read_table(tmp_path / "a", texts=["ESN"], numbers=["x"]).rows() == [("A", 1)]


def test_a_row_number_is_no_engine():
    def read(flights, shuffle=False):
        table = pl.DataFrame({"n": rows, "flight": flights})
        table = table.sample(fraction=1, shuffle=shuffle, seed=0)
        layout = TableSettings(engine="n", time="flight")
        return read_table(table, texts=["n"], times=["flight"], layout=layout)

    rows = np.arange(2000)
    for flights, shuffle in [
        (rows % 50, False),
        (rows // 40, False),
        (-rows, False),
        (rows % 50, True),
    ]:
        with pytest.raises(ValueError, match="column 'n' names another engine in every row"):
            read(flights, shuffle)
    # The latest report of each of many engines.
    today = np.datetime64("2025-06-14T00:00:00.000") + 30_000 * rows
    for flights in (0 * rows, np.random.default_rng(0).integers(9000, size=2000), today):
        assert len(read(flights)) == 2000


def test_a_row_of_totals_is_no_engine(tmp_path):
    (tmp_path / "a.csv").write_text("ESN;TAT\nTotal 7;12,5-\nB;2\nGrand total;10,5-\n")
    with pytest.warns(UserWarning, match="line 4 sums up other rows"):
        table = read_table(tmp_path / "a.csv", texts=["ESN"], numbers=["TAT"])
    assert table.rows() == [("Total 7", -12.5), ("B", 2)]
