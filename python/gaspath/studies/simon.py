"""Simon: Kalman and H-infinity filters, with and without constraints, under sensor bias."""

from copy import copy

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import fractional_matrix_power
from scipy.optimize import linprog

from gaspath import Constraints, Filter, HInfinityFilter, KalmanFilter, LinearModel, Turbofan
from gaspath.arrays import Array
from gaspath.studies.results import Claim, Study, Table, better
from gaspath.studies.runs import Runs

FINAL_WEAR = {
    "fan_flow": -0.01,
    "fan_eff": -0.02,
    "hpc_flow": -0.03,
    "hpc_eff": -0.02,
    "hpt_flow": 0.03,
    "hpt_eff": -0.02,
    "lpt_flow": 0.02,
    "lpt_eff": -0.01,
}
FLIGHTS, SAMPLES_A_FLIGHT, PERIOD_S = 500, 15, 0.2
SAMPLES = FLIGHTS * SAMPLES_A_FLIGHT
WEAR_RATE, RECOVERY_RATE = 0.09 / SAMPLES, 0.03 / SAMPLES
HISTORIES = 8
BIAS_SD = 0.5
# Our own case: a sudden loss, which is no random walk, and the flights over which it is scored.
JUMP, JUMP_FLIGHT, JUMP_FLIGHTS = 0.01, 250, 50

# The paper leaves its sensors, operating point and tuning to a reference, so these are our own.
SIGNAL_TO_NOISE = {
    "N1_rpm": 150, "N2_rpm": 150, "P13_Pa": 200, "T13_K": 100, "P25_Pa": 200, "T25_K": 100,
    "P3_Pa": 200, "T3_K": 100, "P45_Pa": 100, "T45_K": 70, "P5_Pa": 100, "T5_K": 70,
}  # fmt: skip
LEVER_DEG = 74.0
HEALTH_WALK, SPEED_WALK, INITIAL_SD = 7e-5, 1e-4, 1e-3
WEIGHT_FRACTION = 0.95
FASTER = 3.0
"""A Kalman filter with this times the walk has about the gain of that weight on the sensors."""

FILTERS = ("Kalman", "constrained Kalman", "H-infinity", "constrained H-infinity")
# Health parameters by filters, in percent.
PUBLISHED_UNBIASED = np.array([
    [0.192, 0.154, 0.274, 0.232],
    [0.164, 0.145, 0.366, 0.261],
    [0.194, 0.183, 0.251, 0.220],
    [0.124, 0.101, 0.168, 0.123],
    [0.167, 0.155, 0.170, 0.145],
    [0.126, 0.113, 0.159, 0.125],
    [0.146, 0.123, 0.169, 0.137],
    [0.249, 0.220, 0.304, 0.235],
])  # fmt: skip
PUBLISHED_BIASED = np.array([
    [1.489, 1.214, 2.006, 0.578],
    [2.716, 2.551, 0.988, 0.864],
    [1.405, 1.276, 1.871, 1.580],
    [1.200, 1.119, 1.228, 0.865],
    [1.512, 1.318, 1.778, 1.684],
    [0.990, 0.998, 0.539, 0.544],
    [1.000, 0.853, 1.469, 0.865],
    [2.436, 2.218, 0.702, 0.574],
])  # fmt: skip


class Experiment:
    """The nonlinear engine's readings and the paper's linear model (28), in units of the noise."""

    def __init__(self) -> None:
        engine = Turbofan("mixed")
        new = engine.steady(PLA_deg=LEVER_DEG)
        nominal = np.array([new[name] for name in SIGNAL_TO_NOISE])
        sd = nominal / list(SIGNAL_TO_NOISE.values())
        self.speeds = nominal[:2]

        health = np.outer(np.arange(1, FLIGHTS + 1) / FLIGHTS, list(FINAL_WEAR.values()))
        by_name = dict(zip(FINAL_WEAR, health.T, strict=True))
        worn = engine.steady(Wf_kg_s=new["Wf_kg_s"], health=by_name)
        clean = (np.column_stack([worn[name] for name in SIGNAL_TO_NOISE]) - nominal) / sd
        self.health, self.clean = (rows.repeat(SAMPLES_A_FLIGHT, 0) for rows in (health, clean))

        linear = engine.model(
            "transient", sensors=list(SIGNAL_TO_NOISE), outputs=[], health=list(FINAL_WEAR)
        ).linearize(np.r_[0.0, 0.0, 0.0, new["Wf_kg_s"]])
        A = fractional_matrix_power(linear.A, PERIOD_S / linear.dt).real
        settled = np.linalg.solve(np.eye(2) - linear.A, linear.L)
        C, M = linear.C / sd[:, np.newaxis], linear.M / sd[:, np.newaxis]
        L = (np.eye(2) - A) @ settled
        self.model = LinearModel(A, C, L=L, M=M, dt=PERIOD_S, names=linear.names)
        self.influence = C @ settled + M
        """How the settled readings move with health."""

    def least_worst_bias(self) -> float:
        """The least worst error that one sensor's bias can leave in an unbiased linear estimator.

        Its settled gain `W` has `W influence = I`, so each row is a linear programme: the least `t`
        with `-t <= w <= t`.
        """
        sensors, health = self.influence.shape
        within = np.c_[np.r_[np.eye(sensors), -np.eye(sensors)], -np.ones(2 * sensors)]
        unbiased = np.c_[self.influence.T, np.zeros(health)]
        cost, zeros = np.eye(sensors + 1)[-1], np.zeros(2 * sensors)
        rows = (linprog(cost, within, zeros, unbiased, row, (None, None)) for row in np.eye(health))
        return BIAS_SD * max(float(row.fun) for row in rows)

    def tuning(self, walk: float = HEALTH_WALK) -> tuple[LinearModel, Array, float, Array]:
        count = len(FINAL_WEAR)
        Q = np.r_[SPEED_WALK * self.speeds, np.full(count, walk)] ** 2
        return self.model, Q, 1.0, (INITIAL_SD * np.r_[self.speeds, np.ones(count)]) ** 2

    def filters(self) -> list[Filter]:
        """In the order of `FILTERS`."""
        tuning = self.tuning()
        rising = {name: wear > 0 for name, wear in FINAL_WEAR.items()}
        constraints = Constraints(
            lower={name: 0.0 for name, up in rising.items() if up},
            upper={name: 0.0 for name, up in rising.items() if not up},
            max_rise={name: WEAR_RATE if up else RECOVERY_RATE for name, up in rising.items()},
            max_fall={name: RECOVERY_RATE if up else WEAR_RATE for name, up in rising.items()},
            weight="identity",
            # These rates are far below the estimate's own steps, so fed back they ratchet on noise.
            feedback=False,
        )
        minimax = HInfinityFilter(*tuning, G=1, fraction=WEIGHT_FRACTION, horizon=SAMPLES)
        return [
            KalmanFilter(*tuning),
            KalmanFilter(*tuning, constraints=constraints),
            minimax,
            HInfinityFilter(*tuning, G=minimax.G, constraints=constraints),
        ]


def run(runs: Runs) -> Study:
    experiment = Experiment()
    filters = experiment.filters()
    each = BIAS_SD * np.eye(len(SIGNAL_TO_NOISE))
    pulls = abs(np.linalg.pinv(experiment.influence) @ each).max(axis=0)
    if runs.short:
        each = each[[pulls.argmax()]]
    histories = runs.count(HISTORIES, short=2)
    biases = [*np.zeros((histories, len(pulls))), *each, *-each]

    def simulate(job: tuple[int, Array]) -> Array:
        seed, bias = job
        Y = experiment.clean + np.random.default_rng(seed).normal(bias, 1, experiment.clean.shape)
        return np.array([copy(estimator).run(Y).x[:, 2:] for estimator in filters])

    estimates = np.array(runs.map(simulate, [*zip(runs.seeds(len(biases)), biases, strict=True)]))
    # Runs by health parameters by filters.
    rms = 100 * np.sqrt(np.mean((estimates - experiment.health) ** 2, axis=2)).swapaxes(1, 2)
    unbiased, biased = rms[:histories].mean(axis=0), rms[histories:].max(axis=0)
    rivals = {
        "Kalman": filters[0],
        "H-infinity, the paper's weight": filters[2],
        "H-infinity": HInfinityFilter(*experiment.tuning(), fraction=WEIGHT_FRACTION),
        "a faster Kalman": KalmanFilter(*experiment.tuning(FASTER * HEALTH_WALK)),
    }
    jumps = _after_jumps(experiment, rivals, runs, histories)
    return Study(
        "Simon: H-infinity filtering with inequality constraints",
        [
            _table(
                f"Table I. RMS error in %, without bias: the mean of {histories} noise histories",
                [*unbiased, unbiased.mean(axis=0)],
                [*PUBLISHED_UNBIASED, PUBLISHED_UNBIASED.mean(axis=0)],
                "average",
            ),
            _table(
                f"Table II. RMS error in %, with a bias of 0.5 sd: the worst of {2 * len(each)}",
                [*biased, biased.max(axis=0)],
                [*PUBLISHED_BIASED, PUBLISHED_BIASED.max(axis=0)],
                "maximum",
            ),
            Table(
                "Model error, our own case. The worst parameter's RMS error in % over "
                f"{JUMP_FLIGHTS} flights, after a sudden {100 * JUMP:g} % of wear",
                ["", "no jump", "worst jump"],
                [[name, *errors] for name, errors in jumps.items()],
            ),
        ],
        _claims(
            unbiased.mean(axis=0), biased.max(axis=0), 100 * experiment.least_worst_bias(), jumps
        ),
        _figure(estimates[0], experiment.health),
    )


def _after_jumps(
    experiment: Experiment, filters: dict[str, Filter], runs: Runs, histories: int
) -> dict[str, list[float]]:
    """Each filter's error without a jump, and after the worst jump of one parameter."""
    first, end = SAMPLES_A_FLIGHT * np.array([JUMP_FLIGHT, JUMP_FLIGHT + JUMP_FLIGHTS])
    sizes = JUMP * np.sign(list(FINAL_WEAR.values()))
    jumps = [0 * sizes, *np.diag(sizes)]

    def simulate(job: tuple[Array, int]) -> Array:
        jump, seed = job
        Y = np.random.default_rng(seed).normal(experiment.clean[:end])
        Y[first:] += experiment.influence @ jump
        x = np.array([copy(each).run(Y).x[first:, 2:] for each in filters.values()])
        return np.asarray(np.mean((x - experiment.health[first:end] - jump) ** 2, axis=1))

    squares = runs.map(simulate, [(jump, seed) for jump in jumps for seed in runs.seeds(histories)])
    by_jump = np.reshape(squares, (len(jumps), histories, len(filters), -1)).mean(axis=1)
    worst = 100 * np.sqrt(by_jump.max(axis=-1))
    return {
        name: [float(e[0]), float(e[1:].max())] for name, e in zip(filters, worst.T, strict=True)
    }


def _table(title: str, ours: list[Array], published: list[Array], summary: str) -> Table:
    rows = zip([*FINAL_WEAR, summary], ours, published, strict=True)
    return Table(
        title,
        ["", *(column for name in FILTERS for column in (name, "paper"))],
        [[name, *np.column_stack(pair).ravel().tolist()] for name, *pair in rows],
    )


def _claims(
    average: Array, worst: Array, bound: float, jumps: dict[str, list[float]]
) -> list[Claim]:
    unbiased = PUBLISHED_UNBIASED.mean(axis=0), average
    biased = PUBLISHED_BIASED.max(axis=0), worst

    def lower(name: str, scores: tuple[Array, Array], *pair: int) -> Claim:
        published, ours = ({FILTERS[i]: float(row[i]) for i in pair} for row in scores)
        return Claim.judge(name, published, ours, better)

    return [
        lower("Without bias, constraints help the Kalman filter", unbiased, 1, 0),
        lower("Without bias, constraints help the H-infinity filter", unbiased, 3, 2),
        lower("With bias, constraints help the Kalman filter", biased, 1, 0),
        lower("With bias, constraints help the H-infinity filter", biased, 3, 2),
        lower("Without bias, Kalman beats H-infinity", unbiased, 0, 2),
        lower("Without bias, Kalman beats H-infinity, both constrained", unbiased, 1, 3),
        Claim.judge(
            "With bias, H-infinity has the better worst case",
            {FILTERS[i]: float(biased[0][i]) for i in (2, 0)},
            {FILTERS[i]: worst[i] for i in (2, 0)} | {"bound": bound},
            lambda minimax, kalman, _: better(minimax, kalman),
        ),
        lower("With bias, H-infinity has the better worst case, both constrained", biased, 3, 1),
        *(
            Claim.judge(
                f"After a jump, H-infinity has a better worst case than {rival}",
                "not in the paper",
                {name: jumps[name][1] for name in ("H-infinity", rival)},
                better,
            )
            for rival in ("Kalman", "a faster Kalman")
        ),
    ]


def _figure(estimates: Array, health: Array) -> Figure:
    figure = Figure((11, 7), layout="constrained")
    flights = np.arange(1, FLIGHTS + 1)
    panels = figure.subplots(2, 2, sharex=True, sharey=True).flat
    for panel, name, estimate in zip(panels, FILTERS, estimates, strict=True):
        lines = panel.plot(flights, 100 * estimate[::SAMPLES_A_FLIGHT], linewidth=1)
        panel.plot(flights, 100 * health[::SAMPLES_A_FLIGHT], "k:", linewidth=0.8)
        panel.set_title(name)
    figure.legend(lines, FINAL_WEAR, loc="outside right center", frameon=False)
    figure.suptitle("One noise history without bias; the truth is dotted")
    figure.supxlabel("flight")
    figure.supylabel("% from new")
    return figure
