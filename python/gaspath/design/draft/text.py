"""A drafted config as commented TOML."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from gaspath.design.draft.guess import Guess
from gaspath.design.draft.roles import variables_of
from gaspath.design.draft.sample import Sample
from gaspath.models.base import Model
from gaspath.models.variables import Variable

_CMAPSS_COLUMNS = 26
_MOST_LISTED = 30
_USUAL_NOISE_PERCENT = {"K": 0.2, "Pa": 0.2, "kg/s": 0.3, "rpm": 0.05}

_KEYS = {
    "engine": "the column that tells engines apart",
    "aircraft": "rows of one aircraft and time share their air data and fuel",
    "time": "a flight number, seconds or a date",
    "clock": "the time of day, if that has only the date",
    "cycles": "the engine's cycles or hours, which wear follows",
    "snapshot": "orders the rows of one flight",
    "maintenance": 'holds entries such as "wash" and "replace hpc"',
}
_SECTIONS = {
    "conditions": "What sets the operating point: the flight condition, and one power setting.",
    "sensors": "What responds to wear. The noise levels are typical ones; put in your own.",
    "outputs": "What is to be estimated though it is not measured in service.",
}
_WITH_NO_DECK = {
    "conditions": _SECTIONS["conditions"],
    "sensors": "What responds to wear. `fit` learns the noise of each.",
}
_FIGURES = {
    "bypass_ratio": "",
    "pressure_ratio": "overall, at take-off",
    "thrust_kN": "rated, at take-off",
    "N1_100_rpm": "what 100 % of N1 is",
    "N2_100_rpm": "what 100 % of N2 is",
}


@dataclass
class Draft:
    sample: Sample
    guesses: list[Guess]
    keys: dict[str, str]
    model: Model | None
    figures: Mapping[str, float]
    egt_limit: float | None
    date: list[str] = field(default_factory=list)
    bits: list[str] = field(default_factory=list)
    sizes_engine: bool = False
    lacking: str | None = None
    """What the table would need for the built-in engine to be sized to it."""

    @property
    def egt(self) -> Guess | None:
        sensors = {guess.quantity: guess for guess in reversed(self._with_role("sensors"))}
        return sensors.get("T45_K") or sensors.get("T5_K")

    def lines(self) -> Iterator[str]:
        yield from self._commands()
        yield from ("format = 1", "", "[table]")
        yield from self._table()
        if self.sample.is_recording:
            yield from self._recording()
        for role, meaning in (_WITH_NO_DECK if self.sizes_engine else _SECTIONS).items():
            yield from ("", f"# {meaning}", f"[{role}]")
            yield from self._section(role)
        if self.sizes_engine:
            yield from self._engine()
        if self.egt and (self.sizes_engine or self.egt_limit is not None):
            yield from self._margin(self.egt)
        yield from self._left_out()

    def _commands(self) -> Iterator[str]:
        first, *others = self.sample.paths
        names = _quoted(first.name) + (f" and {len(others):,} more" if others else "")
        yield f"# Drafted from {names}. Check each role and unit, then run"
        if self.sample.is_recording:
            yield "#   gaspath snapshots RECORDING... --config THIS.toml --out TABLE"
        if self.model is None:
            fitted = "TABLE" if self.sizes_engine or self.lacking else "CALIBRATION.csv"
            yield f"#   gaspath fit {fitted} --config THIS.toml --out model.json"
        yield "#   gaspath estimate TABLE --config THIS.toml --model model.json --out health.csv"
        if self.lacking:
            yield "# `fit` needs `influence` under [fit], or the built-in engine's `name` for each"
            yield f"# column. None was recognised as {self.lacking}."

    def _table(self) -> Iterator[str]:
        if columns := self.sample.layout.columns:
            yield "# The file has no header: name its columns here, and use those names below."
            if len(columns) == _CMAPSS_COLUMNS:
                yield "# If it is one of NASA's C-MAPSS files, `--preset cmapss` needs no config."
            yield f"columns = {json.dumps(columns)}"
        keys = self.keys
        if self.sample.is_recording:
            # `snapshots` makes these two columns if the recorder has none.
            keys = (
                {"engine": "engine", "time": "time"}
                | keys
                | ({"time": "time"} if self.date else {})
            )
        if keys.get("cycles") == keys.get("time"):
            keys = {role: column for role, column in keys.items() if role != "cycles"}
        for role, meaning in _KEYS.items():
            entry = f"{role} = {_quoted(keys[role])}" if role in keys else f'# {role} = "..."'
            yield f"{entry}  # {meaning}"

    def _recording(self) -> Iterator[str]:
        engines = self.sample.engines
        yield from ("", f"# Whole flights of {engines} engine{'s' * (engines > 1)}.", "[recording]")
        if "time" not in self.keys or (engines > 1 and self.keys["time"] not in self.sample.shared):
            yield "# rate_hz = 1  # rows in a second, unless each channel has its own rate"
        elif self.date:
            yield f"clock = {_quoted(self.keys['time'])}"
        for name, columns in [("date", self.date), ("bits", self.bits)]:
            if columns:
                yield f"{name} = [{', '.join(map(_quoted, columns))}]"

    def _section(self, role: str) -> Iterator[str]:
        own = self._with_role(role)
        yield from map(self._entry, own)
        if role == "conditions":
            flags = (guess for guess in self.guesses if guess.role == "flag")
            yield from (f"{_key(guess.column)} = {{ flag = true }}" for guess in flags)
        for variable in variables_of(self.model)[role] if self.model else ():
            if all(guess.name != variable.name for guess in own):
                yield _lacking(role, variable)

    def _engine(self) -> Iterator[str]:
        yield from ("", "# `fit` sizes the built-in engine to the flights, and to any of these.")
        yield "[engine]"
        for name, meaning in _FIGURES.items():
            entry = (
                f"{name} = {self.figures[name]:g}" if name in self.figures else f"# {name} = ..."
            )
            yield f"{entry}  # {meaning}" if meaning else entry

    def _margin(self, egt: Guess) -> Iterator[str]:
        off, limit = ("# ", "...") if self.egt_limit is None else ("", f"{self.egt_limit:g}")
        yield from (
            "",
            "# For the hot-day EGT margin, which is best known from take-off rows.",
            f"{off}[margin]",
        )
        yield f"{off}sensor = {_quoted(egt.column)}"
        yield f"{off}limit = {limit}  # the red line, in {egt.unit}"

    def _left_out(self) -> Iterator[str]:
        used = {*self.keys.values(), *self.date}
        others = [
            guess
            for guess in self.guesses
            if guess.role not in (*_SECTIONS, "flag", "health")
            and guess.column not in used
            and guess.values is not None
        ]
        if others:
            yield from ("", "# Left out. Move any that matter to a section above.")
        listed = others if len(others) <= _MOST_LISTED else [g for g in others if g.remark]
        yield from (f"# {self._entry(guess)}" for guess in listed)
        names = ", ".join(_key(guess.column) for guess in others if guess not in listed)
        yield from (f"# {line}" for line in textwrap.wrap(names, 96, break_long_words=False))

    def _with_role(self, role: str) -> list[Guess]:
        return [guess for guess in self.guesses if guess.role == role and guess.values is not None]

    def _entry(self, guess: Guess) -> str:
        values = (
            [] if guess.name in (None, guess.column) else [f"name = {_quoted(str(guess.name))}"]
        )
        if guess.unit is not None:
            values.append(f"unit = {_quoted(guess.unit)}")
        needs_rpm = self.model is not None and (guess.si_unit, guess.unit) == ("rpm", "%")
        full_speed = self.figures.get(str(guess.quantity).replace("_rpm", "_100_rpm"))
        if needs_rpm and full_speed:
            values.append(f"rpm_at_100 = {full_speed:g}")
        elif needs_rpm and guess.name:
            guess.remark = "add rpm_at_100"
        if guess.role == "sensors" and not self.sizes_engine:
            values.append(f"sd_percent = {_USUAL_NOISE_PERCENT.get(guess.si_unit, 0.3)}")
        remarks = [f"about {guess.median:.5g}", "the unit is a guess" * guess.unit_is_guessed]
        if guess.role is None or guess.name:
            remarks.append(guess.remark)
        settings = f"{{ {', '.join(values)} }}" if values else "{}"
        return f"{_key(guess.column)} = {settings}  # {'; '.join(filter(None, remarks))}"


def _lacking(role: str, variable: Variable) -> str:
    name, unit = _key(variable.name), _quoted(variable.unit)
    if role == "outputs":
        return f"{name} = {{ unit = {unit} }}"
    need = (
        "needs this: name its column, or give a `value`" if role == "conditions" else "has this too"
    )
    return f"# {name} = {{ unit = {unit} }}  # the model {need}"


def _key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else _quoted(name)


def _quoted(text: str) -> str:
    """JSON's strings are TOML's too, apart from one control character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
