"""Seeded random tables, written by the standard library, and random damage to them."""

import csv
import gzip
import io
import warnings
from datetime import datetime, timedelta

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from gaspath.tables import read_table
from gaspath.tables.settings import TableSettings

# Each example reads a file, so shrinking a failure would take minutes.
seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=120, phases=[Phase.generate]
)

names = st.text('abcXYZ éß€,;"|\t\n', max_size=6).map(lambda text: f"E{text}x")
readings = st.none() | st.floats(allow_nan=False, allow_infinity=False)
tables = st.lists(st.tuples(names, readings, readings), min_size=1, max_size=6)


@seeded
@given(
    rows=tables,
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from(["", "Export\n", "Fleet; 2024, May\n\n"]),
    gap=st.sampled_from(["", "NA", "null", "#N/A"]),
)
def test_every_value_comes_back_exactly(
    tmp_path_factory, rows, separator, decimal, quoting, line_end, encoding, title, gap
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=line_end)
    writer.writerow(["Engine", "t 45", "N2"])
    for name, *values in rows:
        writer.writerow(
            [name, *(gap if v is None else repr(v).replace(".", decimal) for v in values)]
        )
    path = tmp_path_factory.getbasetemp() / "random.csv"
    path.write_bytes((title + text.getvalue()).encode(encoding))

    def read(**layout):
        return read_table(
            path, texts=["engine"], numbers=["T45", "N2"], layout=TableSettings(**layout)
        )

    try:
        table = read()
    except ValueError as error:
        assert "decimals or thousands" in str(error)
        table = read(decimal=decimal)
    assert table["engine"].to_list() == [row[0] for row in rows]
    expected = np.array([row[1:] for row in rows], dtype=float)
    np.testing.assert_array_equal(table["T45", "N2"].to_numpy(), expected)


@settings(seeded, max_examples=60)
@given(
    first=st.datetimes(datetime(2001, 1, 1), datetime(2060, 1, 1)),
    minutes=st.lists(st.integers(60, 3000), min_size=2, max_size=30),
    form=st.sampled_from(["%y-%m-%d", "%d.%m.%y", "%m/%d/%y", "%Y%m%d", "%y%m%d", "%d%m%Y"]),
    clock=st.sampled_from(["%H:%M", "%H:%M:%S", "%I:%M %p", "%H%M"]),
    notes=st.lists(
        st.sampled_from(["", "ok", '"', '"open', '5" crack', r'"a \"b\""', r'"C:\"', '"a\nb"']),
        min_size=30,
        max_size=30,
    ),
    separator=st.sampled_from(",;\t"),
    packed=st.booleans(),
)
def test_every_dated_row_comes_back_or_the_dates_are_called_ambiguous(
    tmp_path_factory, first, minutes, form, clock, notes, separator, packed
):
    first = first.replace(second=0, microsecond=0)
    times = [first + timedelta(minutes=int(passed)) for passed in np.cumsum(minutes)]
    rows = [("engine", "date", "note", "utc", "T45")]
    rows += [("E1", f"{t:{form}}", notes[i], f"{t:{clock}}", str(i)) for i, t in enumerate(times)]
    content = "\n".join(map(separator.join, rows)).encode()
    path = tmp_path_factory.getbasetemp() / "dated.csv"
    path.write_bytes(gzip.compress(content) if packed else content)

    def read(**layout):
        layout = TableSettings(time="date", clock="utc", **layout)
        return read_table(path, times=["date"], numbers=["T45"], layout=layout)

    try:
        table = read()
    except ValueError as error:
        assert f'date_format = "{form}"' in str(error)
        table = read(date_format=form)
    assert table.rows() == [(time, i) for i, time in enumerate(times)]


@seeded
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 90),
            st.integers(0, 12),
            st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b",", b";", b"\0", b"#", b'\\"']),
        ),
        max_size=6,
    ),
    by_name=st.booleans(),
)
def test_damage_gives_a_table_or_a_message_naming_the_file(tmp_path_factory, edits, by_name):
    content = bytearray(b'engine,date,T45\n,,K\n"A 1",2024-01-13,1130.5\nB,2024-01-14 10:00,NA\n')
    for at, length, insert in edits:
        content[at : at + length] = insert
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content)
    wanted = {"texts": ["engine"], "times": ["date"], "numbers": ["T45"]} if by_name else {}
    with warnings.catch_warnings(action="ignore"):
        try:
            assert len(read_table(path, **wanted)) > 0
        except ValueError as error:
            assert "damaged.csv" in str(error)
