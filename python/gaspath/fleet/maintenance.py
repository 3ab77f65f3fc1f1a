"""Maintenance as people record it, turned into the estimator's flags."""

import re
from collections.abc import Sequence

import polars as pl

from gaspath.tables.names import key, listing
from gaspath.tables.source import Complain

_NOTHING = {"", "0", "no", "none", "na", "n/a", "nan", "null"}
_WASHES = [f"{what}wash" for what in ("", "water", "engine", "core", "compressor")] + ["washed"]
_REPLACEMENTS = ["replace{}", "replaced{}", "change{}", "changed{}", "new{}"]
_REPLACEMENTS += ["{}replaced", "{}replacement", "{}change", "{}changed"]


class Maintenance:
    """Reads entries such as "wash; replace hpc" into flags `wash` and `replace_hpc`."""

    def __init__(self, flags: Sequence[str]) -> None:
        self.flags = flags
        self._flag_of: dict[str, str] = {}
        for flag in flags:
            part = key(flag.removeprefix("replace_"))
            phrases = _WASHES if flag == "wash" else [form.format(part) for form in _REPLACEMENTS]
            self._flag_of |= dict.fromkeys(phrases, flag)

    def flags_of(self, entries: pl.Series) -> list[pl.Series]:
        """For entries whose flaws have been reported before."""
        return self.read(entries, "", lambda _: None)

    def read(self, entries: pl.Series, source: str, complain: Complain) -> list[pl.Series]:
        """One column of 0 and 1 for each flag."""
        entries_with: dict[str, list[str]] = {flag: [] for flag in self.flags}
        unknown = []
        for entry in entries.drop_nulls().unique(maintain_order=True):
            for action in self._actions(entry):
                if flag := self._flag_of.get(key(action)):
                    entries_with[flag].append(entry)
                elif key(action) not in _NOTHING:
                    unknown.append(action.strip())
        if unknown:
            accepted = [flag.replace("replace_", "replace ", 1) for flag in self.flags]
            complain(
                f"{source}, column {entries.name!r}: {listing(unknown, 3)} is not known as "
                f"maintenance and has no effect; known are {listing(accepted, 20)}"
            )
        return [
            entries.is_in(found).fill_null(False).cast(pl.Float64).alias(flag)
            for flag, found in entries_with.items()
        ]

    def _actions(self, entry: str) -> list[str]:
        if key(entry) in self._flag_of:
            return [entry]
        return re.split(r"(?i)[;,+&\n]|\band\b", entry.rstrip("."))
