"""Borguet and Léonard: the Kalman filter against the robust QP, under sensor faults."""

from copy import copy
from dataclasses import replace

import numpy as np
from matplotlib.colors import TABLEAU_COLORS
from matplotlib.figure import Figure

from gaspath import Constraints, Filter, Huber, HuberFilter, KalmanFilter
from gaspath.arrays import Array
from gaspath.studies.borguet_cases import CASES, FINAL_WEAR, Case, Experiment
from gaspath.studies.results import Claim, Study, Table, better
from gaspath.studies.runs import Runs

RUNS = 20
SUCCESS = 0.25
"""The paper's limit on the figure of merit, in percent."""

# The paper gives none of its tuning, so this is our own.
HEALTH_WALK, INITIAL_SD = 3e-5, 1e-3
# QPRC's, in one sample. Its limits bind often, and bring the mean wear that a slower walk lacks.
BOUND_WALK, WEAR_RATE, RECOVERY_RATE = 1e-5, 1e-5, 5e-6
HUBER = Huber(outliers_inform=True, isolation_threshold=1.0, isolation_window=50)

PAPERS_FILTERS = ("KF", "QPR", "QPRC")
# Tables 3 to 5, in percent. Each line is one probe, in the order of `CASES`: up, then down.
_PUBLISHED = [
    0.08, 0.10, 0.09,
    0.78, 0.10, 0.10,   0.59, 0.09, 0.10,

    0.71, 0.10, 0.08,   0.68, 0.10, 0.11,
    0.82, 0.09, 0.08,   0.62, 0.11, 0.11,
    1.91, 0.14, 0.12,   1.84, 0.10, 0.09,
    0.76, 0.10, 0.08,   0.63, 0.10, 0.07,
    0.69, 0.10, 0.08,   0.69, 0.10, 0.08,
    0.76, 0.09, 0.09,   0.62, 0.10, 0.08,
    0.76, 0.10, 0.08,   0.61, 0.12, 0.08,
    0.86, 0.10, 0.08,   0.55, 0.12, 0.08,

    1.27, 1.18, 0.09,   0.70, 0.10, 0.10,
    0.98, 0.10, 0.08,   1.09, 0.20, 0.14,
    3.59, 0.21, 0.14,   3.47, 0.14, 0.10,
    0.84, 0.10, 0.08,   1.00, 0.09, 0.07,
    0.80, 0.10, 0.08,   0.92, 0.09, 0.08,
    0.82, 0.10, 0.08,   0.94, 0.10, 0.10,
    0.80, 0.10, 0.07,   1.56, 0.94, 0.14,
    1.14, 0.10, 0.07,   1.16, 0.68, 0.10,
]  # fmt: skip
PUBLISHED = dict(zip(CASES, np.reshape(_PUBLISHED, (-1, len(PAPERS_FILTERS))), strict=True))
PLOTTED = Case("drift", 10, "P13_Pa")
SHORT_CASES = (Case(), Case("spikes", 10), Case("bias", 5, "T25_K"), PLOTTED)

Scores = dict[Case, Array]
"""For each case, the figure of merit of each filter."""


def filters(experiment: Experiment) -> dict[str, Filter]:
    """The paper's three, then its Algorithm 2 without the sensor status of its Figure 10."""
    model, H = experiment.model.semilinear(experiment.inputs), experiment.input_sd**2
    tuning = (model, HEALTH_WALK**2, experiment.sensor_sd**2, INITIAL_SD**2)
    slower = (model, BOUND_WALK**2, *tuning[2:])
    falling = np.array(list(FINAL_WEAR.values())) < 0
    constraints = Constraints(
        max_rise=np.where(falling, RECOVERY_RATE, WEAR_RATE),
        max_fall=np.where(falling, WEAR_RATE, RECOVERY_RATE),
    )
    return {
        "KF": KalmanFilter(*tuning, input_noise=H),
        "QPR": HuberFilter(*tuning, input_noise=H, huber=HUBER),
        "QPRC": HuberFilter(*slower, input_noise=H, huber=HUBER, constraints=constraints),
        "QPR, no status": HuberFilter(*tuning, input_noise=H, huber=replace(HUBER, max_isolated=0)),
    }


def run(runs: Runs) -> Study:
    experiment = Experiment()
    estimators = filters(experiment)
    cases, seeds = SHORT_CASES if runs.short else CASES, runs.seeds(runs.count(RUNS, short=1))
    plotted: dict[str, tuple[Array, Array]] = {}

    def simulate(job: tuple[Case, int]) -> list[tuple[Array, Array]]:
        case, seed = job
        [Y], [U] = experiment.readings(case, [seed])
        histories = {name: copy(each).run(Y, U) for name, each in estimators.items()}
        if job == (PLOTTED, seeds[0]):
            plotted.update({name: (h.x, h.fault) for name, h in histories.items()})
        return [experiment.errors(history.x) for history in histories.values()]

    results = runs.map(simulate, [(case, seed) for case in cases for seed in seeds])
    means = np.reshape(results, (len(cases), len(seeds), len(estimators), 2)).mean(axis=1)
    total, observable = (dict(zip(cases, means[..., part], strict=True)) for part in (0, 1))

    def table(title: str, *kinds: str) -> Table:
        return Table(
            title,
            ["", *estimators, *(f"{name} paper" for name in PAPERS_FILTERS)],
            [
                [
                    str(case),
                    *map("{:.2f} ({:.2f})".format, observable[case], total[case]),
                    *PUBLISHED[case].tolist(),
                ]
                for case in cases
                if case.kind in kinds
            ],
            decimals=2,
        )

    return Study(
        "Borguet and Léonard: constrained and robust health monitoring\n\n"
        f"The worst parameter's RMS error in %, the mean of {len(seeds)} runs: in the observable "
        f"subspace (and in total).\nThe floor, which is the wear that no sensor sees, is "
        f"{experiment.floor:.2f}.",
        [
            table("Table 3. No fault, and spikes", "none", "spikes"),
            table("Table 4. Biases", "bias"),
            table("Table 5. Drifts", "drift"),
        ],
        _claims(total, observable, experiment.floor),
        _figure(experiment, plotted),
    )


def _claims(total: Scores, observable: Scores, floor: float) -> list[Claim]:
    """All but the first are judged in the observable subspace."""
    kf, qpr, qprc, no_status = range(4)

    def scores(kind: str, column: int) -> tuple[Array, Array]:
        """The paper's, then ours."""
        cases = [case for case in observable if case.kind == kind]
        published = [PUBLISHED[case][qpr if column == no_status else column] for case in cases]
        return np.array(published), np.array([observable[case][column] for case in cases])

    def succeeds(name: str, kind: str, column: int, always: bool = True) -> Claim:
        published, ours = (
            {"cases": len(row), "successes": int((row < SUCCESS).sum()), "worst": float(row.max())}
            for row in scores(kind, column)
        )
        return Claim.judge(
            name, published, ours, lambda cases, successes, _: successes == cases * always
        )

    def lower(name: str, kind: str, *pair: int) -> Claim:
        published, ours = (
            {PAPERS_FILTERS[i]: float(scores(kind, i)[source].mean()) for i in pair}
            for source in (0, 1)
        )
        return Claim.judge(name, published, ours, better)

    def no_fault(scores: Scores) -> dict[str, float]:
        return dict(zip(PAPERS_FILTERS, scores[Case()].tolist(), strict=False))

    return [
        Claim.judge(
            "Without faults, all three filters succeed in total error",
            no_fault(PUBLISHED),
            no_fault(total) | {"floor": floor},
            lambda *figures: max(figures[:-1]) < SUCCESS,
        ),
        Claim.judge(
            "Without faults, all three filters succeed",
            no_fault(PUBLISHED),
            no_fault(observable),
            lambda *figures: max(figures) < SUCCESS,
        ),
        succeeds("Spikes always defeat KF", "spikes", kf, always=False),
        succeeds("QPR withstands spikes", "spikes", qpr),
        succeeds("QPRC withstands spikes", "spikes", qprc),
        succeeds("Every bias defeats KF", "bias", kf, always=False),
        lower("QPR beats KF on the average bias", "bias", qpr, kf),
        succeeds("QPR withstands every bias", "bias", qpr),
        succeeds("QPRC withstands every bias", "bias", qprc),
        succeeds("QPR withstands every bias without a sensor status", "bias", no_status),
        succeeds("Every drift defeats KF", "drift", kf, always=False),
        lower("QPR beats KF on the average drift", "drift", qpr, kf),
        lower("QPRC beats QPR on the average drift", "drift", qprc, qpr),
        succeeds("QPRC withstands every drift", "drift", qprc),
    ]


def _figure(experiment: Experiment, runs: dict[str, tuple[Array, Array]]) -> Figure:
    """After the paper's Figures 9 and 10."""
    figure = Figure((14, 7), layout="constrained")
    panels = figure.subplots(2, len(runs), sharex=True, sharey="row")
    rows = slice(None, None, 10)
    seconds, lanes = 5000 * experiment.life[rows], [0, len(experiment.sensor_sd) // 2]
    colours = [*TABLEAU_COLORS, "black"]
    for (name, (health, fault)), top, bottom in zip(runs.items(), *panels, strict=True):
        top.set_prop_cycle(color=colours)
        lines = top.plot(seconds, 100 * health[rows], linewidth=1)
        top.plot(seconds, 100 * experiment.health[rows], ":", linewidth=0.8)
        top.set_title(name)
        found = fault[rows, lanes] / experiment.sensor_sd[0]
        bottom.plot(seconds, found, ".", markersize=2, label=["drifting lane", "sound lane"])
    panels[0, 0].set_ylabel("% from new; the truth is dotted")
    panels[1, 0].set_ylabel("estimated sensor fault, sd")
    panels[1, 0].legend(frameon=False, markerscale=4)
    figure.legend(lines, FINAL_WEAR, loc="outside right center", frameon=False)
    figure.suptitle(f"One run with {PLOTTED}")
    figure.supxlabel("time, s")
    return figure
