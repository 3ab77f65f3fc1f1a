"""The OTKF on AGTF30's transients, beside the untuned model and the best subset of health.

    python benches/tuners.py

It needs the AGTF30 data in $GASPATH_DATA. The filter is examples/transients/otkf.toml.
"""

import argparse
import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from gaspath import design
from gaspath.arrays import Array
from gaspath.config import Config, load_config
from gaspath.config.columns import Sensor
from gaspath.description import Description, describe
from gaspath.studies.results import Table
from gaspath.tables import read_table

CONFIG = Path(__file__).parent.parent / "examples/transients/otkf.toml"
SETTLING_S = 10.0
HORIZON = 2000  # The OTKF selects its own tuners with this one.


def estimators(config: Config, model: Path) -> dict[str, Description]:
    """The config's filter, and the same with other tuners or with one more sensor."""
    assert config.filter is not None
    settings = config.filter

    def with_tuners(tuners: tuple[str, ...], **changes: object) -> Description:
        changes["filter"] = settings.model_copy(update={"tuners": tuners})
        return describe(config.model_copy(update=changes), model)

    bypass = {"P13_Pa": Sensor(name="P13", unit="Pa", sd_percent=0.15)}
    eight = config.model_copy(update={"sensors": config.sensors | bypass})
    optimal = describe(config, model)
    subset = _best_subset(optimal)
    print("The best subset:", ", ".join(subset), end="\n\n")
    return {
        "untuned, new": with_tuners((), health=config.health.model_copy(update={"initial": {}})),
        "untuned, half worn": with_tuners(()),
        "best subset": with_tuners(subset),
        "OTKF": optimal,
        "OTKF, P13 added": describe(eight, model),
    }


def _best_subset(description: Description) -> tuple[str, ...]:
    """Best by the predicted error, as the optimal tuners are; the transients play no part."""
    model, tuning = description.seen, json.loads(description.json)["block"]["filter"]["tuning"]
    assert model is not None
    states = len(model.signature.states)
    fleet, mean = np.array(tuning["p0"])[states:, states:], tuning["x0"][states:]
    V = design.select_tuners(
        model, tuning["q"], tuning["r"], fleet, health=mean, horizon=HORIZON, subset=True
    ).V
    return tuple(model.signature.health[i].name for i in V.argmax(axis=1))


def with_noise(truth: pl.DataFrame, percent: dict[str, float], seed: int) -> pl.DataFrame:
    rng = np.random.default_rng(seed)
    return truth.with_columns(
        truth[name] * rng.normal(1, sd / 100, len(truth)) for name, sd in percent.items()
    )


def errors(
    estimator: Description, readings: pl.DataFrame, truth: pl.DataFrame
) -> tuple[Array, Array]:
    """The error in each column of `truth`, and its reported sd, once the filter has settled."""
    block = estimator.build()
    inputs, outputs = ([v["name"] for v in block.interface[role]] for role in ("inputs", "outputs"))
    times = readings["t_s"].to_numpy()
    steps = np.diff(times, prepend=times[0])
    estimates = block.run(readings.select(inputs).to_numpy(order="c"), steps)
    error = estimates[:, [outputs.index(name) for name in truth.columns]] - truth.to_numpy()
    sd = estimates[:, [outputs.index(f"{name}_sd") for name in truth.columns]]
    return error[times >= SETTLING_S], sd[times >= SETTLING_S]


def compare(folder: Path, more: Sequence[Path] = ()) -> list[Table]:
    """Errors with noise on the fuel flow too, and with it known exactly; then the OTKF's bands."""
    config = load_config(CONFIG)
    candidates = estimators(config, folder / "linear_models.json")
    listed = read_table(folder / "sensors.csv", texts=["sensor"], numbers=["sd_percent"])
    percent = dict(listed.select("sensor", "sd_percent").iter_rows())
    percent["N1_rpm"] = percent["N2_rpm"]
    paths = [*sorted(folder.glob("transients/*.csv")), *more]
    transients = {path.stem.partition("_")[0]: read_table(path) for path in paths}
    columns = ["", *(column for name in config.outputs for column in (name, "largest"))]
    tables = []
    bands: list[list[str | float]] = []
    for title, fuel_sd in (("measured", percent["Wf_kg_s"]), ("known exactly", 0.0)):
        rows: list[list[str | float]] = []
        for seed, (run, truth) in enumerate(transients.items()):
            readings = with_noise(truth, percent | {"Wf_kg_s": fuel_sd}, seed)
            for name, estimator in candidates.items():
                error, sd = errors(estimator, readings, truth.select(*config.outputs))
                scores = np.column_stack([np.sqrt(np.mean(error**2, axis=0)), abs(error).max(0)])
                rows.append([f"{run}: {name}", *scores.ravel().tolist()])
                if name == "OTKF":
                    held = 100 * np.mean(abs(error) < 1.96 * sd, axis=0)
                    pairs = np.column_stack([held, scores[:, 0] / np.sqrt(np.mean(sd**2, axis=0))])
                    bands.append([f"{run}: fuel flow {title}", *pairs.ravel().tolist()])
        heading = f"RMS and largest error from {SETTLING_S:g} s on, with fuel flow {title}"
        tables.append(Table(heading, columns, rows, decimals=2))
    columns = ["", *(column for name in config.outputs for column in (name, "error / sd"))]
    heading = "The OTKF's samples in the 95 % band, in %, and its RMS error over its RMS sd"
    return [*tables, Table(heading, columns, bands, decimals=2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("GASPATH_DATA"))
    parser.add_argument("more", type=Path, nargs="*", help="further transients of that engine")
    arguments = parser.parse_args()
    data = arguments.data
    if data is None or not (data / "agtf30").is_dir():
        parser.error("set GASPATH_DATA, or --data, to the folder that holds agtf30")
    print(*compare(data / "agtf30", arguments.more), sep="\n\n")


if __name__ == "__main__":
    main()
