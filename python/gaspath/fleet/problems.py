"""What a run has to say about its data."""

from collections import Counter

import polars as pl

from gaspath.fleet.stepping import FATE, Fate

_MOST_FLAWS = 20

_STATUS_MEANINGS = {
    "out_of_range": "the conditions or the wear exceed the model's range; estimates are less sure",
    "no_answer": "a condition is missing or the model has no answer, so health is carried over",
    "set_aside": "the conditions are of no phase of flight that the model knows, or the readings "
    "are garbled, so the row is set aside and health is carried over",
    "poor_fit": "the model plainly does not fit the readings, so do not trust the health; check "
    "the units and the model, or fit it again",
}
_FATE_MEANINGS = {
    Fate.TIED: "the engine and time are those of another row, with other values; all were used "
    "(see `engine` and `snapshot` under [table])",
    Fate.REPEATED: "a row already counted is repeated, and was not counted again",
    Fate.BEFORE_STATE: "the time is before the history that is kept, so there is no estimate",
    Fate.SET_ASIDE: "the date is far in the future, so the row is set aside; send it again with "
    "the right date",
}


class Problems:
    """The first few flaws, and counts of the rows that were not as they should be."""

    def __init__(self) -> None:
        self.fates: Counter[int] = Counter()
        self.statuses: Counter[str] = Counter()
        self.notices: list[str] = []
        """What the user has to be told of, though it is no flaw."""
        self._flaws: list[str] = []
        self._unlisted = 0
        self._invalid: Counter[str] = Counter()

    def add(self, flaw: str) -> None:
        if len(self._flaws) >= _MOST_FLAWS:
            self._unlisted += 1
        elif flaw not in self._flaws:
            self._flaws.append(flaw)

    def count(self, results: pl.DataFrame, sensors: list[str]) -> None:
        self.fates.update(dict(results[FATE].value_counts().rows()))
        if self.fates[Fate.SET_ASIDE]:
            results = results.filter(pl.col(FATE) != Fate.SET_ASIDE)
        self.statuses.update(dict(results["model_status"].value_counts().rows()))
        for sensor in sensors:
            self._invalid[sensor] += int((results[f"{sensor}_status"] == "invalid").sum())

    def sentences(self) -> list[str]:
        return self.flaws() + self.notices

    def flaws(self) -> list[str]:
        said = list(self._flaws)
        if self._unlisted:
            said.append(f"{self._unlisted:,} more flaws are not listed")
        if invalid := +self._invalid:
            counts = ", ".join(f"{count:,} of {sensor!r}" for sensor, count in invalid.items())
            said.append(f"readings that no engine could give were left out as invalid: {counts}")
        meanings = [(self.statuses[status], text) for status, text in _STATUS_MEANINGS.items()]
        meanings += [(self.fates[fate], text) for fate, text in _FATE_MEANINGS.items()]
        return said + [f"in {n:,} row{'s' * (n > 1)} {text}" for n, text in meanings if n]
