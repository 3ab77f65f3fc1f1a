"""Finding columns by name, regardless of case and spacing."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Collection, Sequence

MAX_COLUMNS = 16_384

# Marks that come along with pasted text.
_INVISIBLE = "\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff"
_BRACKETED_END = re.compile(r"(?s)(.+?)\s*[\[(\uff08]([^\[\]()]*)[\])\uff09]\s*")


@functools.lru_cache(4096)
def key(name: str) -> str:
    """What is left of a name without its case, spaces and joining marks."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(rf"[\s_\-#\u2010-\u2015\u2212{_INVISIBLE}]", "", plain)


def as_seen(name: str) -> str:
    """A name with plain spaces and hyphens, so that two that look the same are the same."""
    name = re.sub(f"[{_INVISIBLE}]", "", unicodedata.normalize("NFC", name))
    return re.sub("[\u2010\u2011]", "-", re.sub(r"[^\S\x00-\x7f]", " ", name)).strip()


def split_unit(heading: str) -> tuple[str, str]:
    """`T25 [K]` as `("T25", "K")`; the unit is empty if there is none."""
    found = _BRACKETED_END.fullmatch(heading) if len(heading) < 200 else None
    return (found[1], found[2].strip()) if found else (heading, "")


def count_present(names: Collection[str], header: Sequence[str]) -> int:
    """How many of `names` the header has."""
    keys = {key(form) for heading in header for form in (heading, split_unit(heading)[0])}
    return sum(key(name) in keys for name in names)


def matches(names: Collection[str], header: Sequence[str]) -> list[list[int]]:
    """The positions that each name may have. An exact match wins over a loose one."""
    exact = [heading.strip() for heading in header]
    loose = [key(heading) for heading in exact]
    bare = [key(split_unit(heading)[0]) for heading in exact]

    def places(wanted: str, forms: list[str]) -> list[int]:
        return [i for i, form in enumerate(forms) if form == wanted]

    return [places(n, exact) or places(key(n), loose) or places(key(n), bare) for n in names]


def locate(
    names: Collection[str], optional: Collection[str], header: Sequence[str], source: str
) -> dict[str, int]:
    """The position of each name in the header."""
    exact = [heading.strip() for heading in header]
    positions: dict[str, int] = {}
    for name, found in zip(names, matches(names, header), strict=True):
        if len(found) > 1:
            raise ValueError(
                f"{source}: columns {found[0] + 1} ({exact[found[0]]!r}) and {found[1] + 1} "
                f"({exact[found[1]]!r}) could both be {name!r}; rename one"
            )
        if found:
            positions[name] = found[0]
    if absent := [name for name in names if name not in positions and name not in optional]:
        raise ValueError(
            f"{source} has no column {with_hint(absent, exact, positions.values())}. "
            f"Its columns are {listing([h for h in exact if h], 40)}"
        )
    owners: dict[int, str] = {}
    for name, position in positions.items():
        if (owner := owners.setdefault(position, name)) != name:
            raise ValueError(
                f"{source} has one column, {exact[position]!r}, for both {owner!r} and {name!r}"
            )
    return positions


def with_hint(absent: Sequence[str], header: Sequence[str], used: Collection[int]) -> str:
    """The names of absent columns, and a heading that may be meant for the first."""
    unused = [heading for i, heading in enumerate(header) if heading and i not in used]
    close = difflib.get_close_matches(absent[0], unused, n=1)
    return listing(absent) + (f" (is {close[0]!r} meant for {absent[0]!r}?)" if close else "")


def listing(names: Sequence[str], most: int = 12) -> str:
    """Names quoted for a message, cut short if there are many."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more
