"""Checking the columns given to a fit, and leaving out what cannot be used."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gaspath.arrays import Array
from gaspath.design.fitting.axes import is_constant
from gaspath.design.fitting.errors import is_absurd
from gaspath.design.fitting.surface import Labels

Columns = Mapping[str, ArrayLike]
Mask = NDArray[np.bool_]

MAX_ROWS = 20_000
"""A longer table is sampled down to this."""
MAX_COLUMNS = 500
SPARE_ROWS = 5
"""Rows needed beyond one for each argument."""


@dataclass(frozen=True)
class Rows:
    """Arguments are health, then conditions. Responses are sensors, then outputs."""

    argument_names: list[str]
    health_count: int
    arguments: Array
    scales_by_ratio: list[bool]
    """For each argument, whether it is a quantity, like a pressure, that acts as a factor."""
    response_names: list[str]
    sensor_count: int
    responses: Array
    """Logarithms where `logarithmic`, and otherwise multiples of `size`; NaN if left out."""
    logarithmic: Mask
    nominal: Array
    size: Array
    engines: Labels
    ignored: dict[str, int]
    flag_count: int = 0
    """How many of the last arguments are valves, 0 or 1."""

    @classmethod
    def of_reports(
        cls,
        conditions: Mapping[str, Array],
        flags: Mapping[str, Array],
        sensors: Mapping[str, Array],
        engines: Labels,
        units: Mapping[str, str],
    ) -> tuple["Rows", Mask]:
        """All these rows, whose conditions are sound, and which sensors have readings in them."""
        responses, ignored = np.column_stack([*sensors.values()]), {}
        for name, column in zip(sensors, responses.T, strict=True):
            column[column <= 0] = np.nan
            column[is_absurd(column)] = np.nan
            if 0 < (missing := int(np.isnan(column).sum())) < len(column):
                ignored[name] = missing
        needed = len(conditions) + len(flags) + 4 * SPARE_ROWS
        is_read = np.isfinite(responses).sum(axis=0) >= needed
        # A constant stands in for a sensor that this phase does not report.
        responses[:, ~is_read] = 1.0
        nominal = np.nanmedian(responses, axis=0)
        by_ratio = [_acts_as_factor(units[n]) and bool(u.min() > 0) for n, u in conditions.items()]
        rows = cls(
            argument_names=[*conditions, *flags],
            health_count=0,
            arguments=np.column_stack([*conditions.values(), *map(_valve, flags.values())]),
            scales_by_ratio=by_ratio + [False] * len(flags),
            response_names=list(sensors),
            sensor_count=len(sensors),
            responses=np.log(responses),
            logarithmic=np.ones(len(sensors), bool),
            nominal=nominal,
            size=nominal,
            engines=engines,
            ignored=ignored,
            flag_count=len(flags),
        )
        return rows, is_read

    @property
    def varying(self) -> Labels:
        """The arguments that can explain anything."""
        return np.flatnonzero([not is_constant(column) for column in self.arguments.T])

    @property
    def varying_flags(self) -> int:
        return int(np.sum(self.varying >= len(self.argument_names) - self.flag_count))

    def shifted(self, offsets: Array) -> "Rows":
        return replace(self, responses=self.responses + offsets)

    def without(self, cells: Mask) -> "Rows":
        """Leaves out these responses, and whole rows in which most sensors are among them."""
        counts = Counter(dict(zip(self.response_names, cells.sum(axis=0).tolist(), strict=True)))
        responses = np.where(cells, np.nan, self.responses)
        left = np.isfinite(responses[:, : self.sensor_count]).sum(axis=1)
        kept = left > cells[:, : self.sensor_count].sum(axis=1)
        ignored = dict(Counter(self.ignored) + counts)
        return replace(self, responses=responses, ignored=ignored).take(kept)

    def take(self, rows: Mask | Labels) -> "Rows":
        taken = replace(
            self,
            arguments=self.arguments[rows],
            responses=self.responses[rows],
            engines=self.engines[rows],
        )
        needed = len(self.argument_names) + SPARE_ROWS
        for name, count in zip(
            self.response_names, np.isfinite(taken.responses).sum(axis=0), strict=True
        ):
            if count < needed:
                cause = f" (missing or absurd values: {self.ignored})" if self.ignored else ""
                raise ValueError(
                    f"{name!r} has {count} usable rows, and the fit needs at least {needed}{cause}"
                )
        return taken


def gather_rows(
    health: Columns,
    conditions: Columns,
    flags: Columns,
    sensors: Columns,
    outputs: Columns,
    engines: ArrayLike | None,
    units: Mapping[str, str],
) -> Rows:
    """The rows that have all their arguments, with absurd responses as NaN."""
    names = [*health, *conditions, *flags, *sensors, *outputs]
    if not sensors:
        raise ValueError("sensors is empty; give at least one")
    if len(names) > MAX_COLUMNS:
        raise ValueError(f"a fit takes up to {MAX_COLUMNS} columns, got {len(names)}")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{repeated[0]!r} is given twice; each column has one role")
    table = _stacked({**health, **conditions, **flags, **sensors, **outputs})
    labels = np.zeros(len(table)) if engines is None else np.asarray(engines)
    if labels.shape != (len(table),):
        raise ValueError(f"engines has shape {labels.shape}; give one label a row, {len(table)}")

    split = len(health) + len(conditions) + len(flags)
    by_ratio = [
        index >= split or (name in conditions and _acts_as_factor(units.get(name, "")))
        for index, name in enumerate(names)
    ]
    for index in range(len(health), len(names)):
        column = table[:, index]
        if names[index] in flags:
            column[:] = _valve(column)
        column[is_absurd(column)] = np.nan
        is_reading = index < split + len(sensors)
        by_ratio[index] = by_ratio[index] and _is_positive(column, but_for_dropouts=is_reading)
        if by_ratio[index]:
            column[column <= 0] = np.nan
    missing = dict(zip(names, np.isnan(table).sum(axis=0).tolist(), strict=True))
    if empty := [name for name in names if missing[name] == len(table)]:
        raise ValueError(f"{empty[0]!r} holds no number")

    arguments, responses = table[:, :split], table[:, split:]
    logarithmic = np.array(by_ratio[split:])
    nominal = np.nanmedian(responses, axis=0)
    size = np.where(nominal == 0, 1, np.abs(nominal))
    responses[:, logarithmic] = np.log(responses[:, logarithmic])
    responses[:, ~logarithmic] /= size[~logarithmic]
    rows = Rows(
        argument_names=names[:split],
        health_count=len(health),
        arguments=arguments,
        scales_by_ratio=by_ratio[:split],
        response_names=names[split:],
        sensor_count=len(sensors),
        responses=responses,
        logarithmic=logarithmic,
        nominal=nominal,
        size=size,
        engines=np.unique(labels, return_inverse=True)[1],
        ignored={name: count for name, count in missing.items() if count},
        flag_count=len(flags),
    )
    usable = np.flatnonzero(np.isfinite(arguments).all(axis=1) & np.isfinite(responses).any(axis=1))
    rows = rows.take(np.sort(np.random.default_rng(0).permutation(usable)[:MAX_ROWS]))
    _check_health(list(health), rows.arguments[:, : len(health)])
    return rows


def _acts_as_factor(unit: str) -> bool:
    return unit not in ("", "m", "ft")


def _valve(values: Array) -> Array:
    """1 where it is open, and its usual position where that is unknown."""
    known = np.isfinite(values)
    usual = 2 * np.count_nonzero(values[known]) > known.sum()
    return np.asarray(np.where(known, values != 0, usual), dtype=float)


def _stacked(columns: Columns) -> Array:
    arrays: list[Array] = []
    for name, values in columns.items():
        try:
            arrays.append(np.asarray(values, dtype=float))
        except (TypeError, ValueError):
            raise ValueError(f"{name!r} must hold numbers") from None
        if arrays[-1].ndim != 1 or arrays[-1].shape != arrays[0].shape:
            raise ValueError(
                f"{name!r} has shape {arrays[-1].shape}; columns must be 1-D and of one length"
            )
    table = np.column_stack(arrays)
    return np.where(np.isfinite(table), table, np.nan)


def _is_positive(values: Array, *, but_for_dropouts: bool) -> bool:
    """Whether the values stay well clear of zero. A failed sensor often reads exactly 0."""
    usual = values[np.isfinite(values)]
    if but_for_dropouts and np.count_nonzero(usual) > len(usual) / 2:
        usual = usual[usual != 0]
    if not usual.size:
        return False
    low, high = np.quantile(usual, [0.05 if but_for_dropouts else 0, 0.95])
    return bool(low > high / 30 > 0)


def _check_health(names: list[str], health: Array) -> None:
    for name, column in zip(names, health.T, strict=True):
        if is_constant(column):
            raise ValueError(
                f"{name!r} is {column[0]:g} in every row, so its effect cannot be fitted; leave it "
                "out, or fit healthy rows with an influence table"
            )
        if np.abs(column).max() > 0.5:
            raise ValueError(
                f"{name!r} reaches {column[np.abs(column).argmax()]:g}; give health as a "
                "fractional deviation, such as -0.01 for 1 % lost"
            )
    if names:
        variances, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(health.T)))
        if variances[0] < 1e-8:
            tied = [name for name, w in zip(names, directions[:, 0], strict=True) if abs(w) > 0.01]
            raise ValueError(
                f"{tied} move together in every row, so their effects cannot be fitted"
            )
