"""The filter of docs/methods.md the slow way: a whole Kalman filter for each hypothesis."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit, logsumexp

from monitor.reference.gaussian import Gaussian, mixture
from monitor.reference.model import Cause


@dataclass
class Hypothesis:
    cause: Cause | None
    """None for the null filter."""
    onset: int
    log_odds: float
    belief: Gaussian


class Bank:
    def __init__(self, model):
        self.model, self.k = model, model.k
        self.null = Hypothesis(None, 0, 0.0, Gaussian(model.x0, model.P0))
        self.hypotheses = []
        self.seen = Counter()
        """How often each rule has applied, for a test to know what it has covered."""

    @property
    def all(self):
        return [self.null, *self.hypotheses]

    def predict(self, F, Q):
        for each in self.all:
            each.belief = each.belief.predicted(F, Q)

    def add(self, cause, onset, odds, widening):
        rivals = [each for each in self.hypotheses if each.cause is cause]
        if len(rivals) == (self.k.GROSS_ONSETS if cause.pace == "gross" else self.k.ONSETS):
            weakest = min(rivals, key=lambda each: each.log_odds)
            self.hypotheses = [each for each in self.hypotheses if each is not weakest]
            self.seen["replaced"] += 1
        belief = self.null.belief.jumped(cause.mean, widening**2 * cause.covariance)
        self.hypotheses.append(Hypothesis(cause, onset, np.log(odds / widening), belief))

    def outliers(self, y, R, used, held_out):
        """The held-out readings' residuals in the null filter, and their sd, given those used."""
        joint, _ = self.null.belief.with_readings(self.model.H, R).given(used, y[used])
        return y[held_out] - joint.mean[held_out], np.sqrt(joint.covariance[held_out, held_out])

    def update(self, y, R, used, held_out, spike_rates):
        """Returns the readings' log-likelihood."""
        residuals, sds = self.outliers(y, R, used, held_out)
        scales = self.k.SPIKE_SCALE * sds
        spikes = spike_rates[held_out] * scales / (np.pi * (scales**2 + residuals**2))
        before = logsumexp([each.log_odds for each in self.all])

        # Until the end, `log_odds` also holds the null filter's log density.
        for each in self.all:
            joint = each.belief.with_readings(self.model.H, R)
            each.belief, log_density = joint.given(used, y[used])
            each.log_odds += log_density
        floor = self.null.log_odds + self.k.REFUTED
        self.seen["refuted"] += sum(each.log_odds < floor for each in self.hypotheses)
        self.hypotheses = [each for each in self.hypotheses if each.log_odds >= floor]

        for each in self.all:
            for j, spike in zip(held_out, spikes, strict=True):
                self.weigh_outlier(each, j, y, spike, spike_rates[j])
            each.belief = each.belief.marginal(np.arange(len(y), len(each.belief.mean)))
        log_likelihood = logsumexp([each.log_odds for each in self.all]) - before
        for each in reversed(self.all):
            each.log_odds -= self.null.log_odds
        return log_likelihood

    def weigh_outlier(self, each, j, y, spike, rate):
        """A held-out reading can tell of the jump's size, but of nothing else."""
        size = np.arange(len(y) + self.model.size, len(each.belief.mean))
        taught, log_density = each.belief.linked_only_through(size, j).given([j], y[[j]])
        sound = (1 - rate) * np.exp(log_density)
        each.log_odds += np.log(spike + sound)
        self.seen["explained" if sound > spike else "spike"] += 1
        if sound > spike:
            each.belief = taught

    def favour_onward_wear(self, tau):
        model, k = self.model, self.k
        rates, run_in = model.rates[model.health], model.run_in[model.health]
        sd = np.sqrt(self.null.belief.covariance[rates, rates])

        def log_p(x):
            z = model.engine.direction * (x[rates] + x[run_in] / k.RUN_IN_TIME) / sd
            return log_expit(k.LOGISTIC_SLOPE * np.maximum(z, -k.FAR_BELOW)).sum()

        of_null = log_p(self.null.belief.mean)
        for each in self.hypotheses:
            each.log_odds += tau / k.RATE_RENEWAL * (log_p(each.belief.mean) - of_null)

    def cap(self, most_odds):
        excess = logsumexp([-np.inf, *(h.log_odds for h in self.hypotheses)]) - np.log(most_odds)
        self.seen["capped"] += excess > 0
        for each in self.hypotheses:
            each.log_odds -= max(excess, 0)

    def probabilities(self, among=None):
        """Of each hypothesis, with the null filter first; or else only `among` these."""
        log_odds = np.array([each.log_odds for each in among or self.all])
        return np.exp(log_odds - logsumexp(log_odds))

    def of_causes(self):
        """The probability of each cause, the likeliest first."""
        causes = Counter()
        for each, probability in zip(self.hypotheses, self.probabilities()[1:], strict=True):
            causes[each.cause] += probability
        return dict(causes.most_common())

    def mixture(self, among=None):
        """That of all, or given that one `among` these hypotheses is true."""
        weights = self.probabilities(among) if among else self.probabilities()[1:]
        least = np.interp(weights.sum(), [0, 1], self.k.NEGLIGIBLE[::-1])
        kept = [
            each for each, p in zip(among or self.hypotheses, weights, strict=True) if p > least
        ]
        weights, state = weights[weights > least], np.arange(self.model.size)
        parts = [each.belief.marginal(state) for each in [self.null, *kept]]
        return mixture([1 - weights.sum(), *weights], parts)

    def set_to_zero(self, indices):
        F = np.eye(self.model.size)
        F[indices, indices] = 0
        self.predict(F, 0 * F)
