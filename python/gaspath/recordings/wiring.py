"""Which of a recorder's channels is which column of the config, for each engine."""

import itertools
from collections.abc import Iterable, Mapping, Sequence

from gaspath.config.recording import RecordingSettings
from gaspath.tables.names import key, listing, locate, split_unit

_SIDES = [("L", "R"), ("LH", "RH"), ("left", "right")]
_USUAL_FORMS = (
    "{column}_{n}",
    "ENG{n}_{column}",
    "ENGINE{n}_{column}",
    "E{n}_{column}",
    "{column}_ENG{n}",
    "{column}_ENGINE{n}",
    "{column}_E{n}",
    "{n}_{column}",
)


def likely_names(columns: Iterable[str], settings: RecordingSettings) -> set[str]:
    """What the first engine's channels may be called, by which a file's header is found."""
    firsts = (
        [str(settings.positions[0])]
        if settings.positions
        else ["1", *next(zip(*_SIDES, strict=True))]
    )
    forms = (form for column in columns for form in _forms(column, settings.channels))
    names = (form.replace("{n}", first) for form in forms for first in firsts)
    return set(map(key, names))


def _forms(column: str, templates: Mapping[str, str]) -> list[str]:
    if column in templates:
        return [templates[column]]
    return [*(form.replace("{column}", column) for form in _USUAL_FORMS), column]


class Wiring:
    def __init__(self, header: Sequence[str], source: str, settings: RecordingSettings) -> None:
        self._source, self._templates = source, settings.channels
        self._headings: dict[str, list[str]] = {}
        for heading in header:
            for loose in {key(heading), key(split_unit(heading)[0])}:
                self._headings.setdefault(loose, []).append(heading.strip())

    def positions(self, fan_speed: str) -> list[str]:
        """What tells the engines' channels apart; one empty text if there is one engine."""
        for form in _forms(fan_speed, self._templates):

            def has(position: object, form: str = form) -> bool:
                return "{n}" in form and key(form.replace("{n}", str(position))) in self._headings

            numbers = [str(n) for n in itertools.takewhile(has, range(1, 9))]
            for positions in (numbers, *_SIDES):
                if positions and all(map(has, positions)):
                    return list(positions)
        return [""]

    def find(self, column: str, positions: Sequence[str]) -> list[str] | None:
        """The channel of each engine: its own, or else the one that all share."""
        for form in _forms(column, self._templates):
            names = [form.replace("{n}", position) for position in positions]
            if "{n}" in form and not all(positions):
                continue
            if all(key(name) in self._headings for name in names):
                return [self._heading(name) for name in names]
        return None

    def lacking(self, columns: Sequence[str]) -> str:
        names = [self._templates.get(column, column) for column in columns]
        return f"{self._source} has no channel {listing(names)}"

    def _heading(self, name: str) -> str:
        alike = self._headings[key(name)]
        return alike[locate([name], (), alike, self._source)[name]]
