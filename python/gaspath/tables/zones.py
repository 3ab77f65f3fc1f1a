"""Time zones. Every time ends up in UTC, but a date is a day of its own zone."""

import re
from datetime import timedelta
from typing import Literal

import polars as pl

Zone = str | timedelta | pl.Series
"""A name of the time zone database, or the offset from UTC of all rows or of each."""

# CST, IST and AST are left out, since each stands for several offsets.
_NAMES = {
    "+00:00": "UTC GMT Z WET",
    "+01:00": "CET MEZ WEST BST WAT",
    "+02:00": "CEST MESZ EET SAST CAT",
    "+03:00": "EEST MSK EAT IDT",
    "+05:00": "PKT",
    "+07:00": "WIB ICT",
    "+08:00": "HKT SGT AWST",
    "+09:00": "JST KST",
    "+09:30": "ACST",
    "+10:00": "AEST",
    "+10:30": "ACDT",
    "+11:00": "AEDT",
    "+12:00": "NZST",
    "+13:00": "NZDT",
    "-04:00": "EDT",
    "-05:00": "EST CDT",
    "-06:00": "MDT",
    "-07:00": "MST PDT",
    "-08:00": "PST AKDT",
    "-09:00": "AKST",
    "-10:00": "HST",
}
_OFFSETS = {name: offset for offset, names in _NAMES.items() for name in names.split()}
_OFFSET = r"(?<sign>[-+])(?<h>\d\d):?(?<m>\d\d)?"
_AFTER_CLOCK = r"(?::\d\d(?:\.\d+)?|[ T]\d{4,6}|[ \d][AaPp][Mm]) ?"


def with_offsets(cells: pl.Series) -> pl.Series:
    """Tidy dates with `+02:00` in place of `CEST` or `UTC+2`."""
    if not cells.str.contains(r"[A-Z]{3}|Z|\[").any():
        return cells
    cells = cells.str.replace(r"(?:UTC|GMT)([-+])(\d)\b", "${1}0$2")
    cells = cells.str.replace(r"(?:UTC|GMT)([-+])", "$1")
    # Some programs write both.
    cells = cells.str.replace(r"([-+]\d\d:?\d\d) \(?[A-Z]{3,5}\b\)?", "$1")
    cells = cells.str.replace(r"([-+]\d\d:\d\d|Z)\[[\w/+-]+\]$", "$1")
    names = cells.str.extract(rf"[\d ]({'|'.join(_OFFSETS)})\b")
    for name in names.drop_nulls().unique():
        cells = cells.str.replace(rf"([\d ]){name}\b", f"${{1}}{_OFFSETS[name]}")
    return cells


def unknown_name(cell: str) -> str | None:
    """The name of a zone in this date, if it does not tell the offset."""
    found = re.search(rf"{_AFTER_CLOCK}([A-Z]{{3,5}}|[A-Z]\w+/\w+)\b", cell)
    return found[1] if found and found[1] not in _OFFSETS else None


def offsets_in(cells: pl.Series) -> pl.Series | None:
    """What tidy dates state, with zero for those that state nothing; None if none does."""
    parts = with_offsets(cells).str.extract_groups(rf"{_AFTER_CLOCK}{_OFFSET}( |$)").struct.unnest()
    if not parts["h"].count():
        return None
    hours, minutes = (pl.col(name).cast(pl.Int64).fill_null(0) for name in "hm")
    sign = pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    return parts.select(pl.duration(minutes=sign * (60 * hours + minutes))).to_series()


def fixed_offset(zone: str) -> timedelta | None:
    """That of a zone such as Arrow's `+05:30`, which polars cannot hold."""
    if found := re.fullmatch(r"([-+])(\d\d):?(\d\d)?", zone):
        return int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    return None


def at_clock(moments: pl.Series, zone: Zone, seconds: pl.Series) -> tuple[pl.Series, pl.Series]:
    """When, in UTC, the zone's clocks show `seconds` on the day of each of the UTC `moments`;
    and whether they show that twice or never, as they change."""
    since_midnight = (seconds * 1e6).round().cast(pl.Int64).cast(pl.Duration("us"))
    if not isinstance(zone, str):
        found = (moments + zone).dt.truncate("1d") + since_midnight - zone
        return found.fill_null(moments), pl.repeat(False, len(found), eager=True)

    def in_utc(local: pl.Series, twice: Literal["earliest", "null"]) -> pl.Series:
        zoned = local.dt.replace_time_zone(zone, ambiguous=twice, non_existent="null")
        return zoned.dt.convert_time_zone("UTC").dt.replace_time_zone(None)

    local = moments.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    local = local.dt.replace_time_zone(None)
    wanted = local.dt.truncate("1d") + since_midnight
    found = in_utc(wanted, "earliest").fill_null(moments + (wanted - local))
    return found.fill_null(moments), in_utc(wanted, "null").is_null() & wanted.is_not_null()
