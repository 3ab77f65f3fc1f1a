"""A first config for a table, with comments that say what to check."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from gaspath.fleet.guess import Guess, guess_column, guess_units
from gaspath.models.base import Model
from gaspath.models.variables import Variable
from gaspath.tables.grid import NoHeader
from gaspath.tables.reader import Kind, Reader, open_sources
from gaspath.tables.settings import TableSettings

_CMAPSS_COLUMNS = 26
_USUAL_NOISE_PERCENT = {"K": 0.2, "Pa": 0.2, "kg/s": 0.3, "rpm": 0.05}

_KEYS = {
    "engine": "the column that tells engines apart",
    "time": "a flight number, seconds or a date",
    "snapshot": "orders the rows of one flight",
    "maintenance": 'holds entries such as "wash" and "replace hpc"',
}
_SECTIONS = {
    "conditions": "What sets the operating point: the flight condition, and one power setting.",
    "sensors": "What responds to wear. The noise levels are typical ones; put in your own.",
    "outputs": "What is to be estimated though it is not measured in service.",
}


def draft_config(table: Path, model: Model | None) -> str:
    layout = TableSettings()
    try:
        source = open_sources(table, (), layout)[0]
    except NoHeader as error:
        layout = TableSettings(columns=tuple(f"column_{i + 1}" for i in range(error.width)))
        source = open_sources(table, (), layout)[0]
    kinds: dict[str, Kind] = dict.fromkeys(filter(None, source.header), "any")
    rows = next(Reader(source, kinds, (), layout).batches(lambda _: None), None)
    if rows is None:
        raise ValueError(f"{source.name} has no data rows")
    units = dict(zip(source.header, source.units, strict=False))
    guesses = [guess_column(name, units.get(name, ""), _median(rows[name])) for name in kinds]
    if model is not None:
        _assign_to_model(guesses, model)
    guess_units(guesses)
    return "\n".join(_lines(table, guesses, layout, model)) + "\n"


def _median(values: pl.Series) -> float | None:
    """None for a column that is mostly not numbers."""
    if values.dtype.is_temporal():
        return None
    numbers = values.cast(pl.Float64, strict=False).fill_nan(None)
    return numbers.to_frame().median().item() if 2 * numbers.count() > values.count() else None


def _roles(model: Model) -> dict[str, Sequence[Variable]]:
    signature = model.signature
    return {
        "conditions": signature.inputs,
        "sensors": signature.sensors,
        "outputs": signature.outputs,
    }


def _assign_to_model(guesses: list[Guess], model: Model) -> None:
    """A column takes the role, and the name, of the model's variable that it resembles."""
    for guess in guesses:
        guess.role = guess.role if guess.role in _KEYS else None
    for role, variables in _roles(model).items():
        for variable in variables:
            stem = guess_column(variable.name, "", None).stem
            alike = [g for g in guesses if g.stem == stem and g.role is None]
            for guess in sorted(alike, key=lambda g: g.column != variable.name)[:1]:
                guess.role, guess.name = role, variable.name
                guess.typical, guess.si_unit = variable.nominal * bool(variable.unit), variable.unit


def _lines(
    table: Path, guesses: list[Guess], layout: TableSettings, model: Model | None
) -> Iterator[str]:
    yield f"# Drafted from {_quoted(table.name)}. Check each role and unit, then run"
    if model is None:
        yield "#   gaspath fit CALIBRATION.csv --config THIS.toml --out model.json"
    yield "#   gaspath estimate TABLE --config THIS.toml --model model.json --out health.csv"
    yield from ("format = 1", "", "[table]")
    if layout.columns:
        yield "# The file has no header: name its columns here, and use those names below."
        if len(layout.columns) == _CMAPSS_COLUMNS:
            yield "# If it is one of NASA's C-MAPSS files, `--preset cmapss` needs no config."
        yield f"columns = {json.dumps(layout.columns)}"
    placed = []
    for role, meaning in _KEYS.items():
        if guess := next((guess for guess in guesses if guess.role == role), None):
            placed.append(guess)
            yield f"{role} = {_quoted(guess.column)}  # {meaning}"
        else:
            yield f'# {role} = "..."  # {meaning}'

    for role, meaning in _SECTIONS.items():
        yield from ("", f"# {meaning}", f"[{role}]")
        own = [guess for guess in guesses if guess.role == role and guess.median is not None]
        placed += own
        yield from map(_entry, own)
        for variable in _roles(model)[role] if model else ():
            if all(guess.name != variable.name for guess in own):
                yield _lacking(role, variable)

    placed += [guess for guess in guesses if guess.role == "health"]
    if others := [guess for guess in guesses if guess not in placed and guess.median is not None]:
        yield from ("", "# Not recognised. Move any that matter to a section above.")
        yield from (f"# {_entry(guess)}" for guess in others)


def _entry(guess: Guess) -> str:
    values = [] if guess.unit is None else [f"unit = {_quoted(guess.unit)}"]
    if guess.name not in (None, guess.column):
        values.append(f"name = {_quoted(str(guess.name))}")
    if guess.role == "sensors":
        values.append(f"sd_percent = {_USUAL_NOISE_PERCENT.get(guess.si_unit, 0.3)}")
    doubt = "; the unit is a guess" if guess.unit_is_guessed else ""
    settings = f"{{ {', '.join(values)} }}" if values else "{}"
    return f"{_key(guess.column)} = {settings}  # about {guess.median:.5g}{doubt}"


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
