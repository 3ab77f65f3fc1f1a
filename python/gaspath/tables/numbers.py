"""Numbers as people write them."""

from collections.abc import Sequence

import polars as pl

from gaspath.tables.source import PLACE, Source

_MISSING = (
    r"(?i)^(|[-\u2013\u2014?.*]+|n\.?/?a\.?|<na>|-?nan|nat|null|none|nil|missing|\\n"
    r"|#[a-z/0!? ]+|-?1\.#(ind|qnan))$"
)
_GROUPING = {".": ",", ",": "."}


def tidy(cells: pl.Series, missing: Sequence[float | str] = ()) -> pl.Series:
    """Cells in plain characters, without padding, and null where they say "no value"."""
    cell = pl.first().str.normalize("NFKC").str.strip_chars().str.replace_all("\u2212", "-")
    is_missing = cell.str.contains(_MISSING) | cell.is_in(
        [m for m in missing if isinstance(m, str)]
    )
    return cells.to_frame().select(pl.when(~is_missing).then(cell)).to_series()


def parse(cells: pl.Series, decimal: str) -> pl.Series:
    """Tidy cells as numbers with this decimal mark; null where they are not."""
    # SAP writes the sign last.
    cells = cells.str.replace(r"^(\d[\d.,]*)-$", "-$1")
    separator = rf"[{_GROUPING[decimal]} '\u2019]"
    is_grouped = cells.str.contains(rf"^[-+]?[1-9]\d{{0,2}}({separator}\d{{3}})+([{decimal}]\d*)?$")
    cells = cells.str.replace_all(separator, "").zip_with(is_grouped.fill_null(False), cells)
    if decimal == ",":
        cells = cells.str.replace_many([".", ","], ["?", "."])
    # Fortran writes its exponents with a D.
    return cells.str.replace(r"(\d)[dD]([-+]\d)", "${1}e${2}").cast(pl.Float64, strict=False)


def find_decimal(batch: pl.DataFrame, columns: Sequence[str], source: Source) -> str | None:
    """The decimal mark that the text in these columns shows; None if no number has one."""
    parts = [
        batch.select(PLACE, cell=name).filter(pl.col("cell").str.contains("[.,]")).head(2000)
        for name in columns
        if batch[name].dtype == pl.String
    ]
    if not parts:
        return None
    marked = pl.concat(parts)
    cells = tidy(marked["cell"])
    point, comma = (parse(cells, mark).is_not_null() for mark in ".,")
    points, commas = (point & ~comma).sum(), (comma & ~point).sum()
    if points or commas:
        return "." if points >= commas else ","
    either = marked.filter(point & comma)
    if not source.comma_may_be_decimal:
        either = either.filter(pl.col("cell").str.contains(","))
    if len(either):
        raise ValueError(
            f"{source.at(either[PLACE][0])}: the mark in {either['cell'][0]!r} could set off "
            'decimals or thousands; put decimal = "." or decimal = "," under [table]'
        )
    return "." if point.any() else None
