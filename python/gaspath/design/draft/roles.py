"""Which columns a drafted config uses, and as what."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from gaspath.design.draft.guess import Guess, first_of
from gaspath.design.draft.sample import Sample
from gaspath.models.base import Model
from gaspath.models.variables import Variable
from gaspath.tables import read_table
from gaspath.tables.dates import clock_seconds
from gaspath.tables.vocabulary import stem_and_unit

KEYS = ("engine", "aircraft", "time", "snapshot", "maintenance")

# Each set fixes the built-in engine's operating point; the first that a table has is used.
_AIR = [
    ("alt_m", "mach", "T2_K"),
    ("alt_m", "mach", "Tamb_K"),
    ("alt_m", "mach", "dTisa_K"),
    ("Pamb_Pa", "P2_Pa", "T2_K"),
]
_OPERATING_POINTS = [(*air, power) for power in ("N1_rpm", "EPR") for air in _AIR]
_DATE_PARTS = ("year", "month", "day", "(hours?|hr)", "min(utes?)?", "sec(onds?)?")


def choose_keys(guesses: Sequence[Guess]) -> dict[str, str]:
    """The column of each key of `[table]` that has one."""
    keys: dict[str, Guess] = {}
    for role in KEYS:
        if first := next((g for g in guesses if g.role == role and g.cells.count()), None):
            keys[role] = first
    times = [guess for guess in guesses if guess.role == "time" and guess.cells.count()]
    clocks = [
        g for g in times if 2 * clock_seconds(g.cells.cast(pl.String)).count() > g.cells.count()
    ]
    dates = [guess for guess in times if guess not in clocks and "date" in guess.stem]
    dates += [guess for guess in times if guess not in clocks and guess.values is None]

    def distinct(guess: Guess) -> int:
        beside = [keys["engine"].cells] if "engine" in keys else []
        return pl.DataFrame([guess.cells, *beside]).n_unique()

    if clocks and dates:
        keys |= {"time": dates[0], "clock": clocks[0]}
    elif times:
        # An airline's flight number is a route, and a date may have several flights.
        keys["time"] = max(times, key=distinct)
    counts = (g for g in times if re.fullmatch("cycle.*|e?csn|ecyc", g.stem) and g.median > 0)
    if cycles := next(counts, None):
        keys["cycles"] = cycles
    return {role: guess.column for role, guess in keys.items()}


def date_channels(guesses: Sequence[Guess]) -> list[str]:
    """A recorder's year, month, day, hour, minute and second, if it has them all."""
    found = [
        next((g.column for g in guesses if re.fullmatch(f"(date|gmt|utc|time)?{part}", g.stem)), "")
        for part in _DATE_PARTS
    ]
    return found if all(found) else []


def settle_flags(guesses: Sequence[Guess], sample: Sample) -> list[str]:
    """Keeps the valves that are on in some rows and off in others. Returns those held in bits."""
    bits = []
    for guess in (guess for guess in guesses if guess.role == "flag"):
        try:
            cells = read_table(guess.cells.to_frame(), flags=[guess.cells.name]).to_series()
        except ValueError:
            guess.role = None
            continue
        values, counts = np.unique(cells.drop_nans(), return_counts=True)
        all_on = 2**sample.engines - 1
        states = set(values)
        if sample.is_recording:
            # A garbled frame holds a value that is rare, or that no valves could give.
            possible = np.isin(values, range(all_on + 1))
            if counts[possible].sum() > 0.9 * counts.sum():
                states = set(values[possible & (counts > counts.sum() / 200)])
        if len(states) < 2:
            guess.role, guess.remark = None, "a valve that never moves here"
        elif guess.column in sample.shared and all_on in states and states <= {*range(all_on + 1)}:
            bits.append(guess.column)
        elif states != {0, 1}:
            guess.role, guess.remark = None, "not a valve's 0 and 1"
    return bits


def assign_to_engine(guesses: Sequence[Guess], sample: Sample) -> str | None:
    """Names the columns for the built-in engine, or else says what it would need."""
    everywhere = [guess for guess in guesses if guess.cells.name not in sample.partial]
    lacking = [[q for q in point if not first_of(everywhere, q)] for point in _OPERATING_POINTS]
    if all(lacking):
        fewest = min(lacking, key=len)
        return " or ".join(fewest)
    point = _OPERATING_POINTS[lacking.index([])]
    quantities = {g.quantity for g in guesses if g.role == "sensors"} - {None, "N3_rpm", *point}
    sensors = list(filter(None, (first_of(guesses, str(quantity)) for quantity in quantities)))
    if not sensors:
        return "a sensor such as T45_K"
    conditions = [first_of(everywhere, quantity) for quantity in point]
    for guess in guesses:
        if guess in conditions or guess in sensors:
            guess.role = "conditions" if guess in conditions else "sensors"
            guess.name = guess.quantity
        elif guess.role in ("conditions", "sensors", "outputs"):
            guess.role, guess.remark = None, guess.remark or "not needed"
    return None


def variables_of(model: Model) -> dict[str, Sequence[Variable]]:
    signature = model.signature
    return {
        "conditions": signature.inputs,
        "sensors": signature.sensors,
        "outputs": signature.outputs,
    }


def assign_to_model(guesses: Sequence[Guess], model: Model) -> None:
    """A column takes the role, and the name, of the model's variable that it resembles."""
    for guess in guesses:
        guess.role = guess.role if guess.role in KEYS else None
    variables = [(role, each) for role, some in variables_of(model).items() for each in some]
    likenesses = [
        lambda guess, name: guess.column == name,
        lambda guess, name: guess.stem == stem_and_unit(name)[0],
        lambda guess, name: guess.quantity == name,
    ]
    for is_alike in likenesses:
        for role, variable in variables:
            free = (g for g in guesses if g.role is None and is_alike(g, variable.name))
            if all(g.name != variable.name for g in guesses) and (match := next(free, None)):
                match.role, match.name = role, variable.name
                match.typical, match.si_unit = variable.nominal * bool(variable.unit), variable.unit
