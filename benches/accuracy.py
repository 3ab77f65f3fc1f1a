"""The monitor's accuracy beside a plain Kalman filter, against its targets.

    python benches/accuracy.py [PART...]

All parts but borguet, biases and airline need the data in $GASPATH_DATA.
The exit code is 1 if a target is missed.
"""

import argparse
import os
import runpy
import sys
import warnings
from pathlib import Path

import accuracy_agtf30
import accuracy_airline
import accuracy_borguet
import accuracy_cfm56
import accuracy_fleet
import accuracy_inexact
from accuracy_scores import EXAMPLES, Study, Verdicts, print_table

import gaspath

NCMAPSS_TARGETS = dict.fromkeys(("DS01", "DS04", "DS05", "DS07"), "largest_right")


def ncmapss(folder: Path, verdicts: Verdicts) -> None:
    blame = runpy.run_path(str(EXAMPLES / "ncmapss" / "run.py"))["blame_by_subset"](folder)
    print_table("N-CMAPSS: the module blamed first at end of life", blame.columns, blame.rows())
    for row in blame.iter_rows(named=True):
        if counted := NCMAPSS_TARGETS.get(row["subset"]):
            verdicts.between(
                f"{row['subset']}, % {counted}", 100 * row[counted] / row["engines"], 90, 100
            )
    accuracy_inexact.ncmapss(folder, verdicts)


# Each of these parts, and the folder of data that it takes.
ON_DATA = {
    "no_deck": (accuracy_inexact.agtf30, "agtf30"),
    "cfm56": (accuracy_cfm56.engines, "cfm56"),
    "cmapss": (accuracy_inexact.cmapss, "cmapss"),
    "ncmapss": (ncmapss, "ncmapss"),
    "power_plant": (accuracy_inexact.power_plant, "power_plant"),
    "sizing": (accuracy_inexact.sizing, "icao"),
}
PARTS = ("flights", "sensors", "fleet", "borguet", "biases", "airline", *ON_DATA)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--data", type=Path, default=os.environ.get("GASPATH_DATA"))
    parser.add_argument("--runs", type=int, default=2, help="noise histories in each Borguet case")
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}; there are {', '.join(PARTS)}")

    # Worn engines leave the fitted range of health, which is part of the test.
    warnings.simplefilter("ignore", gaspath.DataWarning)
    verdicts = Verdicts()
    folders = dict.fromkeys(PARTS[:3], "agtf30") | {part: ON_DATA[part][1] for part in ON_DATA}
    for name in (folders[part] for part in parts if part in folders):
        if not (arguments.data and (arguments.data / name).is_dir()):
            parser.error(f"set GASPATH_DATA, or --data, to the folder that holds {name}")
    if set(PARTS[:3]) & set(parts):
        studies = [Study.fitted(name, arguments.data / "agtf30") for name in ("full", "sparse")]
        if "flights" in parts:
            accuracy_agtf30.flights(studies, verdicts)
        if "sensors" in parts:
            accuracy_agtf30.sensors(studies[0], verdicts)
        if "fleet" in parts:
            accuracy_fleet.detection(studies, verdicts)
    if "borguet" in parts:
        accuracy_borguet.cases(verdicts, arguments.runs)
    if "biases" in parts:
        accuracy_borguet.smallest_biases(arguments.runs)
    if "airline" in parts:
        accuracy_airline.fleets(verdicts)
    for part, (run, name) in ON_DATA.items():
        if part in parts:
            run(arguments.data / name, verdicts)
    return verdicts.report()


if __name__ == "__main__":
    sys.exit(main())
