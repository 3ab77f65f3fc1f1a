import bz2
import gzip
import lzma
import zipfile
from datetime import date, datetime, time, timedelta

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from gaspath.tables import delimited, read_table
from gaspath.tables.settings import TableSettings

CLEAN = "engine,flight,T45_K,mach\nA1,1,1130.4825,0.78\nA1,2,1121.5,\nB2,1,998,0.8\n"
EXPECTED = pl.DataFrame(
    {
        "engine": ["A1", "A1", "B2"],
        "flight": [1.0, 2.0, 1.0],
        "T45_K": [1130.4825, 1121.5, 998.0],
        "mach": [0.78, np.nan, 0.8],
    }
)
HEADER, BODY = CLEAN.split("\n", 1)
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def read(table, **layout):
    return read_table(
        table,
        texts=["engine"],
        times=["flight"],
        numbers=["T45_K", "mach"],
        layout=TableSettings(**layout),
    )


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return tmp_path / "a.csv"

    return write


def noted(*notes):
    lines = zip(CLEAN.splitlines(), ["note", *notes], strict=True)
    return "".join(f"{line},{note}\n" for line, note in lines)


SAVED = {
    "tabs": CLEAN.replace(",", "\t"),
    "whitespace": CLEAN.replace(",\n", ",NA\n").replace(",", "  \t "),
    "decimal commas": CONTINENTAL,
    "thousands points": CONTINENTAL.replace("1130,", "1.130,"),
    "thousands spaces": CONTINENTAL.replace("1130,", "1\xa0130,"),
    "thousands commas": CLEAN.replace("1130.4825", '"1,130.4825"'),
    "fortran exponent": CLEAN.replace("998", "9.98D+02"),
    "padding": CLEAN.replace(",", " , "),
    "titles": f'sep=,\nFleet report, "May\n\nengine,A1\n,,sensors,\n{CLEAN}'.replace('"', ""),
    "units row": f"{HEADER}\n,,K,-\n{BODY}",
    "units in names": f"Engine,FLIGHT ,t45 k [K],Mach (-)\n{BODY}",
    "wrapped names": CLEAN.replace("T45_K", '"T45 K\n[kelvin]"'),
    "empty rows": CLEAN.replace("\n", "\n\n , ,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "two files joined": CLEAN.replace("B2", f"\ufeff{HEADER}\nB2"),
    "remarks": f"```csv\n{CLEAN}# checked\n```\n",
    "dropped empty note": CLEAN.replace("mach", "mach,note").replace("0.8\n", '0.8,"a,\nb"\n'),
    "ditto marks": noted('"', "ok", '"'),
    "a ditto mark on every line": noted('"', '"', '"'),
    "an open quote": noted('"see log', "ok", '5" crack'),
    "backslashed quotes": noted(r'"a 5\" crack, \"bad\""', r'"5\""', r'"C:\logs\"'),
    "two dittos in a line": CLEAN.replace("\n", ',",x,"\n').replace('mach,",x,"', "mach,a,b,c"),
    **{na: CLEAN.replace(",\n", f",{na}\n") for na in ["NA", "n/a", "NaN", "#N/A", "#DIV/0!", "-"]},
}


@pytest.mark.parametrize("way", SAVED)
def test_a_saved_file_reads_as_the_clean_one(save, way):
    assert_frame_equal(read(save(SAVED[way])), EXPECTED, check_exact=True)


@pytest.mark.parametrize("way", ["tabs", "whitespace", "decimal commas", "titles", "units row"])
def test_the_header_is_found_without_names_to_look_for(save, way):
    assert_frame_equal(read_table(save(SAVED[way])), EXPECTED)


@pytest.mark.parametrize("way", ["decimal commas", "dropped empty note", "titles", "ditto marks"])
@pytest.mark.parametrize("size", [1, 30])
def test_chunks_end_anywhere(save, monkeypatch, way, size):
    monkeypatch.setattr(delimited, "CHUNK_CHARACTERS", size)
    assert_frame_equal(read(save(SAVED[way])), EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a.csv is empty"),
        (HEADER, "no data rows"),
        (BODY, "no header row"),
        (CLEAN.replace("T45_K", "T46_K"), "no column 'T45_K' .is 'T46_K' meant"),
        (CLEAN.replace("mach", "T45_K"), "columns 3 .* and 4 .* could both be 'T45_K'"),
        (CLEAN.replace("998", "hot"), "line 4, column 'T45_K': 'hot' is not a number"),
        (CLEAN.replace("998", "9,98"), "line 4 has 5 cells where the table has 4"),
        (CLEAN[:-6], "line 4 has 3 cells"),
        (CLEAN.replace("A1,2", '"A1,2'), "line 3 opens a quote"),
        (CONTINENTAL.replace("0,8", "0.8"), "line 4, column 'mach': '0.8' is not a number"),
        ("engine;flight;T45_K;mach\nA;1;1.130;1", "line 2: the mark in '1.130' could"),
        ('engine,flight,T45_K,mach\nA,1,"1,130",1', "line 2: the mark in '1,130' could"),
        (f"{HEADER}\nA,01/02/2024,1,1", "'01/02/2024' could have the day or the month first"),
        (f"{HEADER}\nA,Monday,1,1", "'Monday' is not a number or a date"),
        (f"{HEADER}\nA,24-01-13,1,1", "'24-01-13' could have the day or the year first"),
        (f'{HEADER}\nA,1,1,1\n",2,1,1\n",3,1,1', "line 3 opens a quote .* 'engine' .and 1 more"),
        (f"A1,0,1129,0.7\n{CLEAN}", "line 1 looks like data, but is above the header"),
        (f"{CLEAN}#3,1\n", "line 5 has 2 cells"),
        (f"{CLEAN}engine,flight,mach,T45_K\nC,1,1,1", "line 5 is a header with other columns"),
        (CLEAN.replace("1,1130.4825,0.78", "bad,bad,bad"), "line 2, column 'flight': 'bad'"),
        ("x" * 2**21, "line 1 is longer than"),
        ("," * 20_000, "20,001 columns"),
        (bytes(range(128)).decode() * 9, "is not text"),
        ("PAR1 and no more", "cannot be read as Parquet"),
        ("PK\3\4 and no more", "cannot be read as a workbook"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_a_doubtful_file_is_refused_with_its_cause(save, text, message):
    with pytest.raises(ValueError, match=message):
        read(save(text))


def test_settings_settle_what_the_file_leaves_open(save):
    path = save("Двигатель;01/02/2024;1.130;-9999", "cp1251")
    table = read(
        path,
        columns=HEADER.split(","),
        decimal=",",
        date_format="%d/%m/%Y",
        encoding="cp1251",
        missing=[-9999],
    )
    assert table.fill_nan(None).row(0) == ("Двигатель", datetime(2024, 2, 1), 1130, None)


def test_an_assumed_code_page_is_announced(save):
    with pytest.warns(match="read as Windows-1252"):
        assert read(save(CLEAN.replace("B2", "Zoë"), "cp1252"))["engine"][2] == "Zoë"


@pytest.mark.parametrize(
    "form",
    [
        *["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S.000", "%d.%m.%Y %H:%M"],
        *["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%m/%d/%y %H:%M", "%d-%b-%y %H:%M"],
        "%d %B %Y %H:%M",
    ],
)
def test_dates_are_settled_by_the_whole_file(save, monkeypatch, form):
    monkeypatch.setattr(delimited, "CHUNK_CHARACTERS", 1)
    times = [datetime(2024, 1, 2, 15, 30), datetime(2024, 1, 3), datetime(2024, 1, 13, 0, 5)]
    path = save("\n".join([HEADER, *(f"A,{time:{form}},1,1" for time in times)]))
    assert read(path)["flight"].to_list() == times


DAYS = [datetime(2023, 12, 20) + timedelta(days) for days in range(30)]


@pytest.mark.parametrize(
    "form",
    [
        *["%y-%m-%d", "%y/%m/%d", "%d.%m.%y", "%d-%m-%y", "%m/%d/%y", "%Y%m%d", "%y%m%d", "%d%m%y"],
        *["%d%m%Y", "%m%d%Y", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ", "%Y%m%d %H:%M"],
    ],
)
def test_short_years_and_dates_without_separators(save, form):
    path = save("\n".join([HEADER, *(f"A,{day:{form}},1,1" for day in DAYS)]))
    assert read(path)["flight"].to_list() == DAYS
    assert read(pl.read_csv(path))["flight"].to_list() == DAYS


@pytest.mark.parametrize("start", [1, 100_101, 240_105, 1_704_412_800, 20_240_090])
def test_a_count_is_no_date(start):
    counts = list(range(start, start + 12))
    assert read_table(pl.DataFrame({"t": counts}), times=["t"])["t"].to_list() == counts


def test_the_config_says_whether_digits_are_dates():
    table = EXPECTED.with_columns(flight=20240105)
    assert read(table, date_format="none")["flight"][0] == 20240105
    assert read(table, date_format="%Y%d%m")["flight"][0] == datetime(2024, 5, 1)


@pytest.mark.parametrize(
    "clocks",
    [
        ["0:05", "18:30:00", None],
        ["12:05 AM", "6:30 pm", ""],
        [5, 1830, None],
        ["000500", "183000", "NA"],
        [time(0, 5), time(18, 30), None],
        ["1899-12-31 00:05:00", "1899-12-31 18:30:00", None],
    ],
    ids=str,
)
def test_a_date_column_and_a_clock_column(clocks):
    table = EXPECTED.with_columns(flight=pl.lit("2024-01-05"), UTC=pl.Series(clocks))
    assert read(table, time="flight", clock="utc")["flight"].to_list() == [
        datetime(2024, 1, 5, *clock) for clock in [(0, 5), (18, 30), (0, 0)]
    ]


@pytest.mark.parametrize("text", [f"{HEADER}\n,,deg C,-\n{BODY}", CLEAN.replace("_K", "_K (°C)")])
def test_a_header_that_contradicts_the_unit(save, text):
    def read_as(unit, **layout):
        layout = TableSettings(**layout)
        return read_table(save(text), numbers=["T45_K"], units={"T45_K": unit}, layout=layout)

    with pytest.raises(ValueError, match=r"is in (deg |°)C, but the config has it in K"):
        read_as("K")
    assert len(read_as("degC")) == len(read_as("K", check_units=False)) == 3


def test_an_optional_column_may_be_absent_from_some_tables():
    tables = [EXPECTED.drop("mach"), EXPECTED.with_columns(valve=pl.Series(["ON", "shut", "1"]))]
    table = read_table(tables, numbers=["mach"], flags=["valve"], optional=["mach", "valve"])
    np.testing.assert_array_equal(table["mach"], [*[np.nan] * 3, 0.78, np.nan, 0.8])
    np.testing.assert_array_equal(table["valve"], [*[np.nan] * 3, 1, 0, 1])


@pytest.mark.parametrize("way", ["gz", "bz2", "xz", "zst", "zip"])
def test_compressed_text(tmp_path, way):
    path, content = tmp_path / "a", CONTINENTAL.encode("utf-16")
    if way == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("export/a.csv", content)
            archive.writestr("__MACOSX/._a.csv", "")
    else:
        packer = {"gz": gzip, "bz2": bz2, "xz": lzma}.get(way)
        path.write_bytes(packer.compress(content) if packer else pa.compress(content, "zstd"))
    assert_frame_equal(read(path), EXPECTED)
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(ValueError, match=r"cut short|cannot be read"):
        read(path)


@pytest.mark.parametrize("cell", ["XFD1048576", "A1048576", "XFD20"])
def test_a_cell_far_from_the_table(tmp_path, cell):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for row, line in enumerate(CLEAN.splitlines()):
            sheet.write_row(row, 0, line.split(","))
        sheet.write(cell, "x")
    with pytest.warns(match=f"cell '{cell}' is far from the table"):
        assert_frame_equal(read(tmp_path / "a.xlsx"), EXPECTED)


def test_zones_become_utc(save):
    path = save(f"{HEADER}\nA,2024-03-01T12:00:00+02:00,1,1\nA,2024-03-01 11:00:00 UTC,1,1")
    assert read(path)["flight"].dt.hour().to_list() == [10, 11]


def test_a_workbook_with_a_cover_sheet_and_titles(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        book.add_worksheet("Notes").write(0, 0, "See the next sheet")
        sheet = book.add_worksheet("Data")
        day = book.add_format({"num_format": "dd/mm/yyyy"})
        sheet.write(1, 1, "Cruise snapshots")
        sheet.write_row(3, 1, HEADER.split(","))
        sheet.write_row(4, 1, [701, None, 1130.123456789012, "n/a"])
        sheet.write_row(6, 1, ["007", None, "998.5", 1.5e-12])
        sheet.write(4, 2, date(2024, 1, 2), day)
        sheet.write(6, 2, datetime(2024, 1, 3, 12, 30), day)
    assert read(tmp_path / "a.xlsx").fill_nan(None).rows() == [
        ("701", datetime(2024, 1, 2), 1130.123456789012, None),
        ("007", datetime(2024, 1, 3, 12, 30), 998.5, 1.5e-12),
    ]


def test_a_folder_of_parquet_files_with_the_engine_in_its_names(tmp_path):
    EXPECTED.to_pandas().to_parquet(tmp_path, partition_cols=["engine"])
    (tmp_path / "_SUCCESS").touch()
    assert_frame_equal(read(tmp_path), EXPECTED)


def test_frames():
    frame = pd.DataFrame(EXPECTED.to_dict(as_series=False)).astype({"engine": "category"})
    frame["mach"] = [0.78, "n/a", "0.8"]
    assert_frame_equal(read(frame.set_index(["engine", "flight"])), EXPECTED)
    assert_frame_equal(read(EXPECTED.lazy().rename(str.upper)), EXPECTED)


@pytest.mark.parametrize("user_block", [0, 512, 4096])
def test_the_ncmapss_layout(tmp_path, user_block):
    groups = {"A": ["unit", "cycle"], "W": ["alt", "Mach"], "X_s": ["T24"]}
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=user_block) as file:
        for level, (group, names) in enumerate(groups.items()):
            file[f"{group}_var"] = np.array(names, dtype="S20")
            file[f"{group}_dev"] = 10.0 * level + np.arange(2 * len(names)).reshape(2, -1)
            file[f"{group}_test"] = np.full((1, len(names)), 100.0 + level)
    table = read_table(tmp_path / "a.h5", texts=["unit"], numbers=["mach", "T24"])
    assert table.rows() == [("0", 11, 20), ("2", 13, 21), ("100", 101, 102)]


def test_nasa_text_reads_as_numpy_reads_it(data):
    path = data / "cmapss/test_FD001.txt"
    layout = TableSettings(columns=[f"c{i}" for i in range(26)])
    table = read_table(path, numbers=layout.columns, layout=layout)
    np.testing.assert_array_equal(table.to_numpy(), np.loadtxt(path))
