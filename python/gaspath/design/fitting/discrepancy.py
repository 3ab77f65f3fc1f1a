"""Learning from a fleet's deviations how its engines depart from the model.

How deviations scatter gives the noise and the errors that come and go. How the engines' levels and
slopes differ gives the pace of wear, the spread of ages, and the error of the coefficients.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from gaspath.arrays import Array
from gaspath.design.fitting.errors import MIN_NOISE, positive_part, robust_sd, within_engines
from gaspath.design.fitting.histories import STARTING_ROWS, Histories, Line
from gaspath.design.fitting.scatter import FAR_SD, Scatter, Variogram
from gaspath.design.fitting.wear_prior import WearPrior
from gaspath.models.discrepancy import TYPICAL_WEAR, Discrepancy, Phase, Wander

ACROSS_PHASES = 0.7
"""The correlation of one engine's lasting errors at take-off and in cruise. It is assumed."""
LEAST_ENGINES = 3
"""To tell how engines differ."""

_PACES = np.geomspace(0.05, 8, 23)
_ERRORS = np.array([0, 0.025, 0.05, 0.1, 0.2, 0.3])
_SPREADS = np.geomspace(3e-4, 0.03, 14)
_OFFSETS = np.array([0, *np.geomspace(2e-4, 0.03, 10)])


@dataclass(frozen=True)
class Deviations:
    """The rows of one phase: each reading over the baseline, as a logarithm, or NaN."""

    histories: Histories
    values: Array


def learn(
    known: Discrepancy, phases: Sequence[Deviations], wear: WearPrior, declared: Array
) -> tuple[Discrepancy, Array]:
    """The discrepancy, and each sensor's own noise.

    `known` has the influence coefficients, and their error as far as no data can show it.
    `declared` is the noise that the config gives, or NaN.
    """
    # The pace of wear and the lasting errors each have to be allowed for in the other.
    paced = wear
    for _ in range(2):
        pairs = zip(phases, known.phases, strict=True)
        scatters = [_scatter(deviations, phase, paced) for deviations, phase in pairs]
        paced, shown = _pace_and_error(known, phases, scatters, wear)
    own, shared = zip(*scatters, strict=True)
    found = replace(
        known,
        influence_error=float(np.hypot(known.influence_error, shown)),
        wanders=[*_wanders(own, shared=False), *_wanders(shared, shared=True)],
        wear=None if wear.is_stated else abs(paced.mean) / wear.life,
        wear_sd=float(np.sqrt(np.diag(paced.covariance).mean())) / wear.life,
    )
    found = _with_start(found, phases, scatters, paced)

    variation, squares = _variation(phases[0], known.phases[0], paced)
    alone = [
        np.where(p.is_read, _own(s.noise), np.nan) for p, s in zip(known.phases, own, strict=True)
    ]
    noise = np.maximum(np.nanmin(alone, axis=0), MIN_NOISE)
    counted = np.diag(np.where(np.isnan(declared), noise, declared) ** 2)
    noisy = []
    for phase, engine, aircraft in zip(known.phases, own, shared, strict=True):
        varied = variation**2 * (phase.influence * squares) @ phase.influence.T
        beyond = _beyond(engine.noise - varied, counted)
        noisy.append(replace(phase, noise=beyond, shared_noise=aircraft.noise))
    return replace(found, phases=noisy, variation=variation), noise


def _variation(deviations: Deviations, phase: Phase, wear: WearPrior) -> tuple[float, Array]:
    """By how the scatter grows with wear; and the mean square of each parameter's wear."""
    histories, read = deviations.histories, phase.is_read > 0
    values, C = deviations.values[:, read], phase.influence[read]
    # The steps between two rows of one engine, in units of their usual size.
    steps = np.diff(values, axis=0, prepend=np.nan)
    steps[np.diff(histories.engines, prepend=-1) != 0] = np.nan
    if np.isfinite(steps).sum(axis=0).min() < STARTING_ROWS:
        return 0.0, np.zeros(C.shape[1])
    usual = robust_sd(steps) + MIN_NOISE
    prior = TYPICAL_WEAR**2 * wear.of_mixed_ages()
    gain = np.linalg.solve(C @ prior @ C.T + np.diag(usual**2), C @ prior)
    squares = (histories.trends(np.nan_to_num(values)) @ gain) ** 2
    is_usual = abs(steps) < 2 * FAR_SD * usual
    x, y = 2 * squares @ C.T**2 / usual**2, (steps / usual) ** 2
    x, y = ((each - each.mean(axis=0, where=is_usual))[is_usual] for each in (x, y))
    size = x @ x + MIN_NOISE
    slope, error = x @ y / size, np.sqrt(np.sum((x * y) ** 2)) / size
    return float(np.sqrt(slope)) if slope > 4 * error else 0.0, squares.mean(axis=0)


def _scatter(deviations: Deviations, phase: Phase, wear: WearPrior) -> tuple[Scatter, Scatter]:
    """The engine's own, and what it shares with its sisters."""
    histories, read = deviations.histories, phase.is_read > 0
    values, influence = deviations.values[:, read], phase.influence[read]
    whole = Variogram.of(histories, values)
    nothing = Scatter(np.zeros((len(influence),) * 2), [])
    if not len(whole.lags):
        parts = Scatter(within_engines(values, histories.engines), []), nothing
    else:
        bending = np.einsum("ji,lik,mk->ljm", influence, wear.bending(whole.times), influence)
        sisters, count = histories.sisters(values)
        apart = Variogram.of(histories, (values - sisters) / np.sqrt(1 + 1 / count), whole.lags)
        scale = whole.covariances[0] / 6
        if len(apart.lags) == len(whole.lags):
            own = apart.split(bending, apart.covariances[0] / 6)
            parts = own, whole.less(apart.covariances).split(0 * bending, scale)
        else:
            parts = whole.split(bending, scale), nothing
    place = np.eye(len(read))[:, read]
    own, shared = (
        Scatter(place @ part.noise @ place.T, [(t, place @ S @ place.T) for t, S in part.lasting])
        for part in parts
    )
    return own, shared


def _wanders(scatters: Sequence[Scatter], *, shared: bool) -> Iterable[Wander]:
    """The quicker errors of all phases together, then the slower ones."""
    for errors in itertools.zip_longest(*(scatter.lasting for scatter in scatters)):
        memory = np.exp(np.mean([np.log(error[0]) for error in errors if error]))
        nothing = np.zeros_like(scatters[0].noise)
        covariance = _across_phases([error[1] if error else nothing for error in errors])
        variances, directions = np.linalg.eigh(covariance)
        for variance, direction in zip(variances, directions.T, strict=True):
            if variance > 1e-6 * variances[-1]:
                yield Wander(float(memory), np.sqrt(variance) * direction, shared)


def _across_phases(covariances: Sequence[Array]) -> Array:
    """The covariance of all channels, from that of each phase."""
    roots = []
    for covariance in covariances:
        variances, directions = np.linalg.eigh(covariance)
        roots.append(directions * np.sqrt(np.maximum(variances, 0)) @ directions.T)
    together = np.vstack(roots) @ np.hstack(roots)
    return np.asarray(ACROSS_PHASES * together + (1 - ACROSS_PHASES) * block_diag(*covariances))


def _own(noise: Array) -> Array:
    """The largest noise of each sensor alone that this covariance has room for."""
    read = np.diag(noise) > 0
    block = noise[np.ix_(read, read)] + MIN_NOISE**2 * np.eye(read.sum())
    alone = np.diag(np.linalg.inv(block)) ** -0.5
    sd = np.zeros(len(noise))
    sd[read] = alone * np.sqrt(np.linalg.eigvalsh(block / np.outer(alone, alone)).min(initial=1))
    return sd


def _beyond(covariance: Array, counted: Array) -> Array:
    scales = np.sqrt(np.outer(np.diag(counted), np.diag(counted)))
    return np.asarray(positive_part((covariance - counted) / scales) * scales)


@dataclass(frozen=True)
class _Sample:
    """A number for each engine and channel, or NaN, and the covariance of each engine's errors."""

    values: Array
    errors: Array

    def likelihood(self, mean: Array, covariance: Array) -> float:
        """The log of it, but for a constant."""
        present = np.isfinite(self.values)
        both = present[:, :, None] & present[:, None, :]
        total = np.where(both, covariance + self.errors, np.eye(len(mean)))
        misses = np.where(present, self.values - mean, 0)[..., None]
        squares = np.sum(misses * np.linalg.solve(total, misses))
        return float(-(squares + np.linalg.slogdet(total)[1].sum()) / 2)


def _lines(
    phases: Sequence[Deviations], scatters: Sequence[tuple[Scatter, Scatter]], most_rows: int | None
) -> tuple[_Sample, _Sample]:
    """The starts and the slopes of straight lines through each engine's deviations."""
    engines = 1 + max(int(each.histories.engines.max()) for each in phases)
    sensors = phases[0].values.shape[1]
    starts, slopes = np.full((2, engines, len(phases) * sensors), np.nan)
    start_errors, slope_errors = np.zeros((2, engines, *[len(phases) * sensors] * 2))
    for k, (deviations, scatter) in enumerate(zip(phases, scatters, strict=True)):
        block = slice(k * sensors, (k + 1) * sensors)
        for channel, values in enumerate(deviations.values.T, block.start):
            for line in deviations.histories.lines(values, most_rows):
                starts[line.engine, channel], slopes[line.engine, channel] = line.start, line.slope
                of_mean = _error_of_mean(line, scatter)
                start_errors[line.engine, block, block] = 4 * of_mean
                slope_errors[line.engine, block, block] = 12 * of_mean / (line.span or 1) ** 2
    return _Sample(starts, start_errors), _Sample(slopes, slope_errors)


def _error_of_mean(line: Line, scatters: Iterable[Scatter]) -> Array:
    """The covariance of the mean of a line's rows. A lasting error averages out more slowly."""
    parts = [
        scatter.noise / line.rows + sum(S / (1 + line.span / t / 2) for t, S in scatter.lasting)
        for scatter in scatters
    ]
    return np.asarray(sum(parts) + MIN_NOISE**2 * np.eye(len(parts[0])))


def _pace_and_error(
    known: Discrepancy,
    phases: Sequence[Deviations],
    scatters: Sequence[tuple[Scatter, Scatter]],
    wear: WearPrior,
) -> tuple[WearPrior, float]:
    """The likeliest multiple of the prior's wear, and further error of the coefficients."""
    slopes, C = _lines(phases, scatters, None)[1], known.influence

    def likelihood(choice: tuple[tuple[float, float], float]) -> float:
        paces, shown = choice
        mean, covariance = wear.paced(*paces).rates()
        error = replace(known, influence_error=float(np.hypot(known.influence_error, shown)))
        spread = C @ covariance @ C.T + error.error_of(covariance + np.outer(mean, mean))
        # Short histories show nothing, and then the prior has to stand.
        unusual = np.sum(np.log(paces) ** 2) / 16 + shown / 0.2
        return float(slopes.likelihood(C @ mean, spread) - unusual)

    # Engines that seem alike may still differ where no sensor sees.
    paces = [(mean, spread) for mean in _PACES for spread in _PACES[::2] if spread >= mean / 2]
    choices = itertools.product([(1.0, 1.0)] if wear.is_stated else paces, _ERRORS)
    best, shown = max(choices, key=likelihood)
    return wear.paced(*best), shown


def _with_start(
    found: Discrepancy,
    phases: Sequence[Deviations],
    scatters: Sequence[tuple[Scatter, Scatter]],
    wear: WearPrior,
) -> Discrepancy:
    """With the likeliest spread of health, and of offsets beyond it, at the engines' first rows."""
    starts, C = _lines(phases, scatters, STARTING_ROWS)[0], found.influence
    engines = np.isfinite(starts.values).any(axis=1)
    # The baseline's own level is no surer than the mean of the engines' starts.
    of_baseline = starts.errors[engines].mean(axis=0) / engines.sum()
    if engines.sum() < LEAST_ENGINES:
        return replace(found, level=of_baseline)
    aged = wear.of_mixed_ages()
    sizes = [np.diag(np.mean(phase.influence**2, axis=1)) for phase in found.phases]
    health, offsets = C @ aged @ C.T + found.error_of(aged), _across_phases(sizes)
    spread, offset = max(
        itertools.product(_SPREADS, _OFFSETS),
        key=lambda sd: starts.likelihood(0 * C[:, 0], sd[0] ** 2 * health + sd[1] ** 2 * offsets),
    )
    return replace(found, level=of_baseline + offset**2 * offsets, initial=spread**2 * aged)
