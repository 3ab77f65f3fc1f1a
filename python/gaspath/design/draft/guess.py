"""What a column probably is, from its heading and its values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from gaspath.arrays import Array
from gaspath.tables.names import split_unit
from gaspath.tables.vocabulary import IMPERIAL, METRIC, meaning, spelled_unit, stem_and_unit
from gaspath.units import conversion, si_unit

_MOST_PERCENT = 130
_CRUISE_MACH = 0.6
_HIGHEST_AIRPORT_FT = 15_000
# The units of CFM's and GE's trend monitoring, whose names start with Z.
_Z_UNITS = {"m": "ft", "K": "degC", "kg/s": "lbm/h", "Pa": "psia"}


@dataclass(eq=False)
class Guess:
    column: str
    stem: str
    """The name without its unit."""
    role: str | None
    quantity: str | None
    """The built-in engine's name for it."""
    unit: str | None
    """None if nothing shows it."""
    cells: pl.Series
    values: Array | None
    """None for a column that is mostly not numbers."""
    typical: float = 0.0
    si_unit: str = ""
    unit_is_guessed: bool = False
    name: str | None = None
    """The model's name for it."""
    remark: str = ""

    @property
    def median(self) -> float:
        return np.nan if self.values is None else float(np.nanmedian(self.values))

    def in_si(self) -> Array:
        scale, offset = conversion(self.unit or self.si_unit, self.si_unit)
        return np.asarray(np.asarray(self.values) * scale + offset)


def guess_column(cells: pl.Series, unit_below: str) -> Guess:
    column, bracketed = split_unit(cells.name)
    stem, unit = stem_and_unit(cells.name)
    role, quantity, typical, usual_unit = meaning(cells.name)
    for stated in filter(None, (bracketed, unit_below)):
        if (understood := _understood(stated, usual_unit)) is not None:
            unit = understood
        elif stated == bracketed:
            column = cells.name
    numbers = cells.cast(pl.Float64, strict=False)
    numbers = numbers.set(~numbers.is_finite().fill_null(True), None)
    values = numbers.to_numpy() if 2 * numbers.count() > cells.count() else None
    return Guess(column, stem, role, quantity, unit, cells, values, typical, usual_unit)


def _understood(stated: str, usual_unit: str) -> str | None:
    """A recorder's "DEG" for a temperature, or "C" for a speed, is no unit of that quantity."""
    for unit in (stated, spelled_unit(stated)):
        if unit in ("-", "1", "") and not usual_unit:
            return ""
        try:
            if unit and (usual_unit in (si_unit(unit), "") or (usual_unit, unit) == ("rpm", "%")):
                return unit
        except ValueError:
            continue
    return None


def guess_units(guesses: Sequence[Guess]) -> None:
    unknown = [g for g in guesses if g.unit is None and g.typical and g.values is not None]
    has_z_names = any(guess.stem.startswith("z") for guess in unknown)
    for guess in unknown:
        guess.unit_is_guessed = True
        if guess.si_unit == "rpm":
            guess.unit = "%" if guess.median < _MOST_PERCENT else "rpm"
        elif has_z_names:
            guess.unit = _Z_UNITS.get(guess.si_unit)
    _guess_system([guess for guess in unknown if guess.unit is None])

    # Take-off altitudes fit metres as well as feet, and a cockpit that shows % shows feet.
    is_cockpit = any(guess.si_unit == "rpm" and guess.unit == "%" for guess in guesses)
    for guess in unknown:
        if guess.quantity == "alt_m" and guess.values is not None:
            high = float(np.nanquantile(guess.values, 0.95))
            is_low = not _cruising(guesses).any() and high < _HIGHEST_AIRPORT_FT
            if (is_low and is_cockpit) or high > 20_000:
                guess.unit = "ft"


def _guess_system(unknown: Sequence[Guess]) -> None:
    """Gives the columns the units of the one system that makes them most typical."""

    def oddness(quantity: str, unit: str) -> float:
        scale, offset = conversion(unit, quantity)
        alike = (g for g in unknown if g.si_unit == quantity)
        ratios = [(scale * g.median + offset) / g.typical for g in alike]
        # One wild column, such as an altitude of zero, must not decide the system.
        return float(np.minimum(abs(np.log(np.maximum(ratios, 1e-9))), 10).sum())

    choices = [
        {
            q: min(system.get(q, [q]), key=lambda u: oddness(q, u))
            for q in {g.si_unit for g in unknown}
        }
        for system in (METRIC, IMPERIAL)
    ]
    weights = {"K": 10.0, "Pa": 1.0}  # Temperatures vary least from engine to engine.
    units = min(
        choices, key=lambda c: sum(weights.get(q, 0.1) * oddness(q, u) for q, u in c.items())
    )
    for guess in unknown:
        guess.unit = units[guess.si_unit]


def first_of(guesses: Sequence[Guess], quantity: str) -> Guess | None:
    """`T25` is taken before `T24`, and else the first column that holds the quantity."""
    alike = [guess for guess in guesses if guess.quantity == quantity and guess.values is not None]
    return min(alike, key=lambda guess: guess.stem != stem_and_unit(quantity)[0], default=None)


def _cruising(guesses: Sequence[Guess]) -> np.ndarray:
    mach = first_of(guesses, "mach")
    fast = np.asarray(mach.values) > _CRUISE_MACH if mach else np.zeros(1, bool)
    return fast if fast.mean() > 0.05 else np.zeros_like(fast)


def settle_quantities(guesses: Sequence[Guess]) -> None:
    """Decides the names that mean different things on different engines and aircraft."""
    for guess in guesses:
        if guess.quantity == "air_K" and guess.values is not None:
            is_total = _is_total(guess, guesses)
            guess.quantity = "T2_K" if is_total else "Tamb_K"
            guess.remark = (
                "taken as total; if static, name it Tamb_K"
                if is_total
                else "taken as static; if total, name it T2_K"
            )
    if core := first_of(guesses, "N3_rpm"):
        for guess in guesses:
            if guess.quantity == "N2_rpm":
                guess.quantity, guess.remark = None, "the built-in engine has no middle spool"
        core.quantity = "N2_rpm"
    elif first_of(guesses, "EPR") and not first_of(guesses, "T5_K"):
        # Two-spool engines that are set by EPR measure EGT behind the last turbine.
        for guess in guesses:
            if guess.quantity == "T45_K" and guess.stem.startswith(("egt", "t49")):
                guess.quantity = "T5_K"
                guess.remark = "taken as behind the LPT; if between the turbines, name it T45_K"


def _is_total(air: Guess, guesses: Sequence[Guess]) -> bool:
    """In cruise the ram rise is near 30 K, which is more than the weather does."""
    altitude, mach, cruising = (
        first_of(guesses, "alt_m"),
        first_of(guesses, "mach"),
        _cruising(guesses),
    )
    if altitude and mach and cruising.any():
        standard = 288.15 - 0.0065 * np.minimum(altitude.in_si(), 11_000)
        rise = 0.2 * np.square(np.asarray(mach.values)) * standard
        shares = ((air.in_si() - standard)[cruising]) / rise[cruising]
        if np.isfinite(shares).any():
            return bool(np.nanmedian(shares) > 0.6)
    return air.stem == "t1"
