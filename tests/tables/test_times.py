"""Time zones, times of day and lengths of time."""

from datetime import datetime, time, timedelta, timezone

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from gaspath.tables import read_table
from gaspath.tables.settings import TableSettings


def times(table, **layout):
    table = pl.DataFrame({"t": table}) if isinstance(table, list) else table
    return read_table(table, times=["t"], layout=TableSettings(time="t", **layout))["t"].to_list()


@pytest.mark.parametrize("minutes", [345, -210, 120, 0])
@pytest.mark.parametrize("way", ["pandas", "arrow", "parquet", "csv"])
def test_a_fixed_offset(tmp_path, minutes, way):
    offset = timedelta(minutes=minutes)
    midnight = datetime(2025, 6, 14, tzinfo=timezone(offset))
    table = pd.DataFrame({"t": [midnight], "clock": ["22:15"]})
    if way == "arrow":
        table = table.convert_dtypes(dtype_backend="pyarrow")
    elif way != "pandas":
        getattr(table, f"to_{way}")(tmp_path / "a", index=False)
        table = tmp_path / "a"
    assert times(table) == [datetime(2025, 6, 14) - offset]
    assert times(table, clock="clock") == [datetime(2025, 6, 14, 22, 15) - offset]


def test_a_clock_is_in_its_dates_zone_on_the_day_that_clocks_go_back():
    day = pl.Series([datetime(2025, 10, 26)] * 3).dt.replace_time_zone("Europe/Oslo")
    table = pl.DataFrame({"t": day, "clock": ["01:00", "02:30", "09:00"]})
    with pytest.warns(match="row 2: the clocks change at this 'clock'"):
        found = times(table, clock="clock")
    assert found == [datetime(2025, 10, 25, 23) + timedelta(hours=h) for h in (0, 1.5, 9)]
    layout = TableSettings(time="t", snapshot="clock")
    rows = read_table(table[2], times=["t"], numbers=["clock"], layout=layout).rows()
    assert rows == [(datetime(2025, 10, 26, 8), 8 * 3600)]


@pytest.mark.parametrize(
    ("cell", "form"),
    [
        ("2025-11-02 01:20:00 EDT", None),
        ("2025-11-02 12:20 AM EST", None),
        ("2025-11-02T08:20:00 UTC+3", None),
        ("2025-11-02 10:50:00 GMT+05:30", "%Y-%m-%d %H:%M:%S %Z"),
        ("2025-11-02 10:50:00 +0530 IST", "%Y-%m-%d %H:%M:%S %z %Z"),
        ("Sun Nov 02 16:20:00 AEDT 2025", "%a %b %d %H:%M:%S %Z %Y"),
        ("2025-11-02T05:20:00Z", "%Y-%m-%dT%H:%M:%S%z"),
        ("2025-11-02T05:20:00Z", "%Y-%m-%dT%H:%M:%SZ"),
        ("2025-11-02 05:20:00", "%d/%m/%Y"),
    ],
)
def test_zones_by_name(cell, form):
    assert times([cell], date_format=form) == [datetime(2025, 11, 2, 5, 20)]


@pytest.mark.parametrize("form", [None, "%Y-%m-%d %H:%M %Z"])
def test_a_name_of_several_zones_is_refused(form):
    with pytest.raises(ValueError, match="write IST as an offset"):
        times(["2025-11-02 10:50 IST"], date_format=form)


@pytest.mark.parametrize("end", [".75", ".750000", ",750", ":750000"])
def test_pythons_fraction_of_a_second(end):
    found = times([f"02.11.2025 05:20:01{end}"], date_format=f"%d.%m.%Y %H:%M:%S{end[0]}%f")
    assert found == [datetime(2025, 11, 2, 5, 20, 1, 750_000)]


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_workbooks_times_and_durations(tmp_path, from_1904):
    columns = {
        "t": ("d mmm yy", [datetime(2025, 6, 14)] * 3),
        "clock": ("h:mm", [time(0), time(21, 5, 30), datetime(2025, 6, 14, 7)]),
        "TSN": ("[h]:mm", [hours / 24 for hours in (3.25, 1450, 61_000.5)]),
    }
    path = tmp_path / "a.xlsx"
    with xlsxwriter.Workbook(path, {"date_1904": from_1904}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, list(columns))
        for at, (form, cells) in enumerate(columns.values()):
            sheet.write_column(1, at, cells, book.add_format({"num_format": form}))
    assert [t.time() for t in times(path, clock="clock")] == [time(0), time(21, 5, 30), time(7)]
    assert read_table(path, numbers=["TSN"])["TSN"].to_list() == [3.25, 1450, 61_000.5]
    assert read_table(path, times=["TSN"])["TSN"][0] == 3.25 * 3600


SPANS = [timedelta(hours=2.5), timedelta(hours=900.25)]


@pytest.mark.parametrize(
    "cells",
    [["2:30", "900:15:00"], SPANS, pd.Series(SPANS, dtype=object), pd.Series(SPANS).map(str)],
)
def test_a_duration_is_hours_as_a_number_and_seconds_as_a_time(cells):
    table = pd.DataFrame({"t": cells})
    assert read_table(table, numbers=["t"])["t"].to_list() == [2.5, 900.25]
    assert times(table) == [span.total_seconds() for span in SPANS]


def test_a_time_of_day_is_neither_a_time_nor_a_reading():
    table = pl.DataFrame({"t": ["06:30", "07:45"]})
    with pytest.raises(ValueError, match="'06:30' is not a number or a date"):
        times(table)
    with pytest.raises(ValueError, match="'06:30' is not a number"):
        read_table(table, numbers=["t"], units={"t": "K"})


@pytest.mark.parametrize(("day", "clock"), [(45_299, "0.27083333"), (739_259, "06:30")])
def test_a_day_number_with_a_clock_is_a_date(day, clock):
    table = pl.DataFrame({"Date": [day], "Time": [clock]})
    layout = TableSettings(time="Date", clock="Time")
    assert str(read_table(table, times=["Date"], layout=layout).item()) == "2024-01-08 06:30:00"


@pytest.mark.parametrize(
    ("cell", "form"),
    [
        ("2024-01-05T07:30:00.25+01:00[Europe/Berlin]", None),
        ("2024-01-05 06:30:00,250", None),
        ("05.01.2024 06:30:00,25", "%d.%m.%Y %H:%M:%S,%f"),
        (pd.Period("2024-01-05 06:30:00.250", "ms"), None),
    ],
)
def test_times_as_other_programs_give_them(cell, form):
    table = read_table(
        pd.DataFrame({"t": [cell]}), times=["t"], layout=TableSettings(date_format=form)
    )
    assert str(table.item()) == "2024-01-05 06:30:00.250000"
