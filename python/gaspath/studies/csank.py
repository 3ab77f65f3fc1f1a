"""Csank and Connolly: thrust, T40 and stall margin from the OTKF, the EKF and the OTEKF."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import le
from typing import Self

import numpy as np
from matplotlib.figure import Figure

from gaspath import Filter, Turbofan
from gaspath.arrays import Array
from gaspath.studies.csank_cases import SCORED_TIMES, STEADY, filters, fly, unlike
from gaspath.studies.results import Claim, Study, Table, better
from gaspath.studies.runs import Runs

FLIGHTS = 100
QUANTITIES = ("thrust, lbf", "T40, degR", "stall margin, points")
FROM_SI = np.array([1 / 4.4482216152605, 1.8, 1.0])
PUBLISHED_OTEKF = (150.0, 1.0, 0.125)


Errors = dict[str, Array]
"""By filter: each flight's largest error in each quantity."""


@dataclass(frozen=True)
class _Scores:
    life: Array
    steady: Errors
    transient: Errors
    first_flight: dict[str, Array]

    @classmethod
    def of(cls, plant: Turbofan, estimators: dict[str, Filter], runs: Runs, count: int) -> Self:
        def simulate(seed: int) -> tuple[float, Array]:
            flight = fly(plant, seed)
            return flight.life, FROM_SI * [flight.errors(each) for each in estimators.values()]

        results = runs.map(simulate, runs.seeds(count))
        life, errors = (np.array(column) for column in zip(*results, strict=True))
        steady, transient = (
            dict(zip(estimators, abs(errors[:, :, rows]).max(axis=2).swapaxes(0, 1), strict=True))
            for rows in (STEADY, ~STEADY)
        )
        return cls(life, steady, transient, dict(zip(estimators, errors[0], strict=True)))


def run(runs: Runs) -> Study:
    engine = Turbofan()
    estimators, count = filters(engine), runs.count(FLIGHTS, short=2)
    exact = _Scores.of(engine, estimators, runs, count)
    # The UKF costs the most, and differs little from the conventional EKF.
    del estimators["UKF"]
    inexact = _Scores.of(unlike(engine), estimators, runs, math.ceil(count / 4))
    flights, fewer = (
        f"the worst and the median of {len(scores.life)} flights" for scores in (exact, inexact)
    )
    published: list[str | float] = [cell for limit in PUBLISHED_OTEKF for cell in (limit, "")]
    return Study(
        "Csank and Connolly: model-based control with an extended Kalman filter",
        [
            _table(f"Largest steady error: {flights}", exact.steady, ["OTEKF, paper", *published]),
            _table(f"Largest transient error: {flights}", exact.transient),
            _table(f"With model error, largest steady error: {fewer}", inexact.steady),
            _table(f"With model error, largest transient error: {fewer}", inexact.transient),
        ],
        [
            *_claims(exact, "OTEKF"),
            *_claims(exact, "retuned OTEKF"),
            *(
                replace(claim, name=f"{claim.name}, with model error")
                for claim in _claims(inexact, "retuned OTEKF")
            ),
        ],
        _figure(exact.life, exact.first_flight, exact.steady, exact.transient),
    )


def _table(title: str, errors: dict[str, Array], *more: Sequence[str | float]) -> Table:
    rows = [
        [name, *np.column_stack([error.max(axis=0), np.median(error, axis=0)]).ravel().tolist()]
        for name, error in errors.items()
    ]
    columns = ["", *(column for name in QUANTITIES for column in (name, "median"))]
    return Table(title, columns, [*rows, *more])


def _claims(scores: _Scores, otekf: str) -> list[Claim]:
    """The paper's claims, for the filter of this name."""
    claims = []
    by_distance = np.argsort(abs(scores.life - 0.5))
    for i, quantity in enumerate(QUANTITIES):
        name, limit = quantity.partition(",")[0], PUBLISHED_OTEKF[i]
        settled, moving = (
            {key: error[:, i].max() for key, error in errors.items()}
            for errors in (scores.steady, scores.transient)
        )
        # The paper's OTEKF loses to the OTKF in steady thrust, and ties in transient stall margin.
        verb, order = ("is worse than", -1) if name == "thrust" else ("beats", 1)
        claims += [
            Claim.judge(
                f"Steady {name}: the {otekf} is within the published error",
                {quantity: limit},
                {quantity: settled[otekf], "limit": limit},
                le,
            ),
            Claim.judge(
                f"Steady {name}: the {otekf} and the OTKF beat the EKF",
                "Figure 2 and its text",
                {key: settled[key] for key in ("EKF", "OTKF", otekf)},
                lambda fixed, *tuned: better(max(tuned), fixed),
            ),
            Claim.judge(
                f"Steady {name}: the {otekf} {verb} the OTKF",
                "Figures 3 and 4",
                {key: settled[key] for key in (otekf, "OTKF")[::order]},
                better,
            ),
            Claim.judge(
                f"Transient {name}: the {otekf} is at least as good as the OTKF",
                "Figure 5",
                {key: moving[key] for key in (otekf, "OTKF")},
                lambda nonlinear, linear: not better(linear, nonlinear),
            ),
            Claim.judge(
                f"Transient {name}: the {otekf} has at most 1.5 times its steady error",
                "about the same, in Figures 4 and 5",
                {"transient": moving[otekf], "steady": settled[otekf]},
                lambda moving, settled: moving <= 1.5 * settled,
            ),
        ]
        if len(by_distance) > 1:
            near, far = np.array_split(scores.steady[otekf][by_distance, i], 2)
            halves = {"flights nearer half worn": near.mean(), "the other half": far.mean()}
            about = f"Steady {name}: the {otekf} is best on half-worn engines"
            claims.append(Claim.judge(about, "Figure 3", halves, better))
    return claims


def _figure(
    life: Array, first: dict[str, Array], steady: dict[str, Array], transient: dict[str, Array]
) -> Figure:
    figure = Figure((13, 8), layout="constrained")
    panels = figure.subplots(len(QUANTITIES), 3, sharex="col")
    for i, (trace, *scatters) in enumerate(panels):
        trace.set_ylabel(QUANTITIES[i])
        for name, error in first.items():
            trace.plot(SCORED_TIMES, error[:, i], linewidth=0.8)
            for panel, largest in zip(scatters, (steady, transient), strict=True):
                panel.semilogy(life, largest[name][:, i], ".", label=name)
        scatters[0].axhline(PUBLISHED_OTEKF[i], color="k", linestyle=":", label="OTEKF, paper")
    titles = ("Error in the first flight", "Largest steady error", "Largest transient error")
    for top, bottom, title in zip(panels[0], panels[-1], titles, strict=True):
        top.set_title(title)
        bottom.set_xlabel("time, s" if top is panels[0, 0] else "life used")
    legend = panels[0, 1].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=7, frameon=False)
    return figure
