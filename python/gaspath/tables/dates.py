"""Dates and times of day, as people write them."""

import re

import polars as pl

from gaspath.tables.zones import with_offsets

_YEAR_FIRST = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"]
_NAMED_MONTH = ["%d %B %Y", "%d-%B-%Y", "%B %d, %Y", "%B %d %Y", "%d%B%Y"]
_DAY_OR_MONTH_FIRST = ["%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"]
_DAYS = _YEAR_FIRST + _NAMED_MONTH + _DAY_OR_MONTH_FIRST
_TEXT_FORMATS = [*_DAYS, *(day.replace("%Y", "%y") for day in _DAYS), "%Y%m%d"]
_CLOCKS = [
    "",
    " %H:%M:%S%.f",
    " %H:%M",
    " %H:%M:%S%.f%#z",
    " %H:%M%#z",
    " %I:%M:%S %p",
    " %I:%M %p",
    " %I:%M:%S %p%#z",
    " %I:%M %p%#z",
    " %H%M%S%.f",
    " %H%M%S%.f%#z",
    " %H%M",
]
# Dates without separators, which other programs take for whole numbers.
_DIGITS = {
    **dict.fromkeys(["%y%m%d", "%d%m%y", "%m%d%y"], 6),
    **dict.fromkeys(["%Y%m%d", "%d%m%Y", "%m%d%Y"], 8),
    "%Y%m%d%H%M": 12,
    "%Y%m%d%H%M%S": 14,
}
_SERVICE_YEARS = (1960, 2100)
_DAYS_TO_1970 = (25_569, 719_529)
# With day and year mixed up, the days of one month scatter over thirty years.
_SCATTER = 5

DATE = pl.Datetime("us")
DAY_S = 86_400


def readings(cells: pl.Series, formats: list[str] | None = None) -> dict[str, pl.Series]:
    """The tidy cells as dates, under each format that reads the most of them and is plausible."""
    filled = cells.drop_nulls()
    sample = filled.gather_every(len(filled) // 50 + 1)
    found = {d: parse(cells, d) for d in formats or _TEXT_FORMATS if parse(sample, d).count()}
    most = max((dates.count() for dates in found.values()), default=0)
    found = {day: dates for day, dates in found.items() if dates.count() == most}
    spans = {day: _days_spanned(dates) for day, dates in found.items()}
    closest = min(spans, key=spans.__getitem__, default="")
    return {
        day: dates
        for day, dates in found.items()
        if day.startswith("%y") == closest.startswith("%y")
        or spans[day] <= _SCATTER * spans[closest]
    }


def _days_spanned(dates: pl.Series) -> int:
    days = dates.drop_nulls().cast(pl.Date).to_physical().sort()
    return int(days[-1] - days[0])


def formats_in_digits(cells: pl.Series) -> list[str]:
    """The formats without separators under which most of these tidy numbers are dates."""
    distinct = cells.drop_nulls().unique(maintain_order=True)
    distinct = distinct.gather_every(len(distinct) // 1000 + 1)
    if 2 * distinct.str.contains(r"^\d{5,14}(\.0)?$").sum() <= len(distinct):
        return []
    # A count of flights or seconds passes for dates of six digits much more easily.
    is_named = re.search("(?i)dat[eu]|day", cells.name)
    formats = []
    for day, digits in _DIGITS.items():
        dates = parse(distinct, day).drop_nulls()
        dates = dates.filter(dates.dt.year().is_between(*_SERVICE_YEARS))
        is_evident = len(dates) == len(distinct) >= 20 and dates.dt.month().n_unique() > 1
        is_usual = digits > 6 and day.startswith("%Y")
        if 2 * len(dates) > len(distinct) and (is_usual or is_named or is_evident):
            formats.append(day)
    return formats


def parse(cells: pl.Series, day: str) -> pl.Series:
    """Dates in the format `day`, with or without a time of day; in UTC if they have a zone."""
    has_clock = re.search("%[-_0]?[HIklTRrXcs+]", day)
    day = re.sub("%[Zz]|%:z", "%#z", re.sub("(?:UTC|GMT)%z|%Z ?%z|%z ?%Z", "%z", day))
    if not has_clock:
        cells = cells.str.replace(r"(\d)[T_](\d)", "$1 $2")
    if not has_clock or ",%f" in day:
        cells, day = cells.str.replace(r"(:\d\d),(\d)", "$1.$2"), day.replace(",%f", ".%f")
    if not has_clock or "%#z" in day:
        cells = with_offsets(cells)
    if digits := _DIGITS.get(day):
        # As a number, a date loses its leading zero. The parser would take fewer digits too.
        cells = cells.str.replace(r"^(\d+)\.0$", "$1")
        cells = cells.str.replace(rf"^(\d{{{digits - 1}}})$", "0$1")
        cells = cells.set(~cells.str.contains(rf"^\d{{{digits}}}( |$)").fill_null(False), None)
    dates = pl.repeat(None, len(cells), dtype=DATE, eager=True)
    for form in _with_fractions(day) if has_clock else [day + clock for clock in _CLOCKS]:
        try:
            more = cells.str.to_datetime(form, time_unit="us", strict=False)
        except pl.exceptions.PolarsError as error:
            raise ValueError(f"date_format {day!r}: {str(error).splitlines()[0]}") from None
        more = more.dt.replace_time_zone(None)
        # %Y would also take the 24 of 31/01/24, as a year in antiquity.
        dates = dates.fill_null(more.set((more.dt.year() < 1000).fill_null(False), None))
        if dates.count() == cells.count():
            break
    return dates


def _with_fractions(form: str) -> list[str]:
    """Python's %f is the digits of a fraction, where that of polars is a count of nanoseconds."""
    form = form.replace(".%f", "%.f")
    return list(dict.fromkeys(form.replace("%f", f"%{digits}f") for digits in (3, 6, 9)))


def parse_or_iso(cells: pl.Series, day: str) -> pl.Series:
    """A workbook's own dates, and those that gaspath writes, are ISO whatever a format says."""
    dates = parse(cells, day)
    if dates.count() == cells.count() or day.startswith("%Y-%d"):
        return dates
    return dates.fill_null(parse(cells, _YEAR_FIRST[0]))


def from_day_numbers(days: pl.Series) -> pl.Series | None:
    """A spreadsheet's or MATLAB's counts of days as dates; None unless most are such."""
    first, last = (365.25 * (year - 1970) for year in _SERVICE_YEARS)
    for epoch in _DAYS_TO_1970 if days.dtype.is_float() else ():
        is_date = (days - epoch).is_between(first, last).fill_null(False)
        if 2 * is_date.sum() > days.count():
            milliseconds = ((days.set(~is_date, None) - epoch) * (1e3 * DAY_S)).round()
            return (1000 * milliseconds.cast(pl.Int64)).cast(DATE)
    return None


def duration_seconds(cells: pl.Series) -> pl.Series:
    """Tidy lengths of time such as 12345:30 and 2 days 06:30:00."""
    parts = cells.str.extract_groups(
        r"^(?<sign>-)?(?:(?<d>\d+) days?,? )?(?<h>\d+):(?<m>[0-5]\d)(?::(?<s>[0-5]\d(?:\.\d+)?))?$"
    ).struct.unnest()
    day, hour, minute, second = (pl.col(name).cast(pl.Float64, strict=False) for name in "dhms")
    seconds = DAY_S * day.fill_null(0) + 3600 * hour + 60 * minute + second.fill_null(0)
    signed = pl.when(pl.col("sign").is_null()).then(seconds).when(day.is_null()).then(-seconds)
    return parts.select(signed.alias(cells.name)).to_series()


def clock_seconds(cells: pl.Series) -> pl.Series:
    """Tidy times of day such as 6:30, 06:30:15.5Z and 6:30 PM, as seconds since midnight."""
    # A spreadsheet puts a day of its own before the time, and pandas a count of days.
    parts = cells.str.extract_groups(
        r"(?i)^(?:(?:1899-12-3[01]|1904-01-01|0 days)[ T])?"
        r"(?<h>\d\d?):(?<m>[0-5]\d)(?::(?<s>[0-5]\d(?:\.\d+)?))?"
        r" ?(?<half>[ap]m)?(?:z|utc|gmt)?$"
    ).struct.unnest()
    hour, minute, second = (pl.col(name).cast(pl.Float64, strict=False) for name in "hms")
    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
    seconds = pl.when(hour < 24).then(3600 * hour + 60 * minute + second.fill_null(0))
    return parts.select(seconds.alias(cells.name)).to_series()


def with_colons(cells: pl.Series) -> pl.Series:
    """Times of day such as 0630 and 063015, which lose their leading zeros as numbers."""
    digits = cells.str.extract(r"(?i)^(\d{1,6})(?:\.0|z)?$")
    padded = digits.str.zfill(6 if (digits.str.len_bytes() > 4).any() else 4)
    return padded.str.replace_all(r"(\d\d)", "$1:").str.strip_suffix(":").fill_null(cells)
