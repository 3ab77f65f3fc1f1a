"""What the parts of the accuracy benchmark share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

import gaspath
from gaspath.config import Config, load_config
from gaspath.design.fitting import fit_table

MODULES = ("fan", "lpc", "hpc", "hpt", "lpt")
HEALTH = [f"{module}_{kind}" for module in MODULES for kind in ("eff", "flow")]
EXAMPLES = Path(__file__).parent.parent / "examples"


@dataclass(frozen=True)
class Study:
    """One of the AGTF30 example configs, with its model."""

    name: str
    folder: Path
    config: Config
    model: gaspath.Model

    @classmethod
    def fitted(cls, name: str, folder: Path) -> Self:
        config = load_config(EXAMPLES / "agtf30" / f"{name}.toml")
        return cls(name, folder, config, fit_table(folder / "calibration.csv", config).model)

    @property
    def label(self) -> str:
        return f"{len(self.config.sensors)} sensors"

    @property
    def kalman(self) -> dict[str, Any]:
        """The `[filter]` of the best rival: a Kalman filter with the monitor's prior of wear."""
        prior = {key: getattr(self.config.filter, key) for key in ("life", "wear", "wear_sd")}
        return {"kind": "kalman", **prior}

    def read(self, name: str) -> pl.DataFrame:
        return pl.read_csv(self.folder / f"{name}.csv", infer_schema_length=None)

    def estimate(
        self, flights: pl.DataFrame, filter: dict[str, Any] | None = None, smooth: bool = False
    ) -> gaspath.Estimates:
        """With `filter` in place of the config's `[filter]` section, if it is given."""
        config = self.config
        if filter is not None:
            config = Config.model_validate({**dict(config), "filter": filter})
        return gaspath.estimate(flights, config, self.model, smooth=smooth, progress=False)


def score(estimates: pl.DataFrame, truth: pl.DataFrame) -> tuple[float, float]:
    """The mean over engines and parameters of the RMSE, in points, and the 95 % bands' coverage."""
    rows = estimates.join(truth, on=["engine", "flight"], suffix="_true")
    errors = [pl.col(name) - pl.col(f"{name}_true") for name in HEALTH]
    rmse = rows.group_by("engine").agg(error.pow(2).mean().sqrt() for error in errors)
    held = rows.select(
        e.abs() <= 1.96 * pl.col(f"{n}_sd") for e, n in zip(errors, HEALTH, strict=True)
    )
    return 100 * float(np.mean(rmse[HEALTH].to_numpy())), 100 * float(np.mean(held.to_numpy()))


def blamed_share(estimates: pl.DataFrame) -> float:
    """The percentage of rows in which a sensor has a lasting fault."""
    statuses = pl.col("^.*_status$").exclude("model_status").cast(pl.String)
    blamed = pl.any_horizontal(statuses.is_in(["bias", "drift", "stuck", "dead"]))
    return 100 * float(estimates.select(blamed.mean()).item())


def print_table(title: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def line(cells: Iterable[object]) -> str:
        return (
            "| " + " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells) + " |"
        )

    print(f"\n{title}\n\n{line(head)}\n{line('---' for _ in head)}")
    for row in rows:
        print(line(row), flush=True)


@dataclass
class Verdicts:
    """Each target, with what was measured."""

    rows: list[tuple[str, float, str, bool]] = field(default_factory=list)

    def at_most(self, name: str, measured: float, limit: float) -> None:
        self.rows.append((name, measured, f"at most {limit}", measured <= limit))

    def between(self, name: str, measured: float, low: float, high: float) -> None:
        self.rows.append((name, measured, f"{low} to {high}", low <= measured <= high))

    def report(self) -> int:
        rows = ((*row[:3], "met" if row[3] else "MISSED") for row in self.rows)
        print_table("Targets", ["what", "measured", "target", ""], rows)
        return int(not all(met for *_, met in self.rows))
