"""One sample's way through the filter of docs/methods.md, and the decisions that follow."""

from dataclasses import dataclass

import numpy as np

from monitor.reference.bank import Bank
from monitor.reference.gaussian import Gaussian


@dataclass
class Row:
    """A sample that has been screened."""

    y: np.ndarray
    R: np.ndarray
    used: np.ndarray
    held_out: np.ndarray
    distances: np.ndarray
    variances: np.ndarray
    """Of each used reading from what the others say."""


class Tracker:
    def __init__(self, model):
        self.model, self.engine, self.k, self.bank = model, model.engine, model.k, Bank(model)
        m = len(model.noise)
        self.age, self.offset_ages = 0.0, np.zeros(m)
        self.since_abrupt, self.since_gradual = self.k.UNSEEN_PAST, self.k.GRADUAL_SPACING
        self.readings, self.spikes, self.excess, self.held_out_running = np.zeros((4, m))
        self.is_faulty = np.zeros(m, bool)
        self.open_samples, self.open_time = 0, 0.0

    @property
    def is_certain(self):
        return self.bank.probabilities()[0] < self.k.CERTAIN

    @property
    def extra_noise(self):
        return np.maximum(0, self.excess - self.k.NOISE_MARGIN * self.model.noise)

    def predict(self, tau, has_one_row):
        """Returns the reference state."""
        null = self.bank.null
        F, Q = self.model.transition(tau, self.age, self.offset_ages, null.belief.mean_squares)
        belief = self.bank.mixture() if self.is_certain or has_one_row else null.belief
        self.predicted_mixture = F @ self.bank.mixture().mean
        self.bank.predict(F, Q)
        self.age += tau
        self.offset_ages += tau * (null.belief.mean_squares[self.model.offsets] > 0)
        return F @ belief.mean

    def screen(self, y, reference, linearised_at=None):
        H, P = self.model.H, self.bank.null.belief.covariance
        point = reference if linearised_at is None else linearised_at
        R = self.model.R(point[self.model.health]) + np.diag(self.extra_noise)
        S, residuals = H @ P @ H.T + R, y - H @ reference
        used = present = np.flatnonzero(~np.isnan(y))
        while True:
            precision = np.linalg.inv(S[np.ix_(used, used)])
            variances = 1 / np.diag(precision)
            distances = variances * (precision @ residuals[used])
            sds = abs(distances) / np.sqrt(variances)
            if np.all(sds <= self.engine.spike_threshold):
                break
            used = np.delete(used, sds.argmax())
        return Row(y, R, used, np.setdiff1d(present, used), distances, variances)

    def raise_hypotheses(self, row, sample, tau):
        self.since_abrupt += tau
        self.since_gradual += tau
        residuals, sds = self.bank.outliers(row.y, row.R, row.used, row.held_out)
        widening = np.max(abs(residuals) / sds / self.k.TYPICAL_OUTLIER, initial=1)
        self.bank.seen["widened"] += widening > 1
        due = {"abrupt": (self.since_abrupt, widening)}
        if len(row.held_out):
            due["gross"] = due["abrupt"]
        if self.since_gradual >= self.k.GRADUAL_SPACING:
            due["gradual"], self.since_gradual = (self.since_gradual, 1), 0.0
        self.since_abrupt = 0.0
        for cause in self.model.causes:
            time, widening = due.get(cause.pace, (0, 1))
            if time > 0:
                self.bank.add(cause, sample, cause.frequency * time, widening)

    def update(self, row, tau, most_odds):
        """Returns the log-likelihood."""
        self.count(row.used, row.held_out)
        if self.engine.adapt_noise:
            self.adapt_noise(row)
        log_likelihood = self.bank.update(row.y, row.R, row.used, row.held_out, self.spike_rates())
        if self.open_samples:
            self.bank.favour_onward_wear(tau)
        self.bank.cap(most_odds)
        self.judge(tau)
        return log_likelihood

    def spike_rates(self):
        rate, weight = self.k.SPIKE_PRIOR
        return (self.spikes + rate * weight) / (self.readings + weight)

    def count(self, used, held_out):
        present, kept = np.r_[used, held_out], 1 - 1 / self.k.sensors_MEMORY
        self.held_out_running[used] = 0
        self.held_out_running[held_out] += 1
        self.readings[present] = kept * self.readings[present] + 1
        self.spikes[present] = kept * self.spikes[present] + (self.held_out_running[present] == 1)

    def adapt_noise(self, row):
        used, extra = row.used, self.extra_noise[row.used]
        weight = np.minimum(1, (self.model.noise[used] + extra) / row.variances) ** 2
        surplus = row.distances**2 - row.variances + extra - self.excess[used]
        self.excess[used] += weight * surplus / (self.readings[used] + self.k.SPIKE_PRIOR[1])
        self.bank.seen["noisy"] += extra.any()

    def judge(self, tau):
        something = 1 - self.bank.probabilities()[0]
        if self.open_samples and something >= 0.5:
            self.open_samples, self.open_time = self.open_samples + 1, self.open_time + tau
        else:
            self.bank.seen["dismissed"] += self.open_samples > 0
            self.open_samples, self.open_time = int(something > self.engine.confidence), 0.0

    def reason_to_accept(self):
        k, causes, running = self.k, self.bank.of_causes(), self.held_out_running
        leader = next(iter(causes))
        damage = sum(p for cause, p in causes.items() if cause.sensor is None)
        once_certain = {
            "clear": causes[leader] > k.CLEAR,
            "damage": damage > k.CLEAR and self.open_time > k.GRADUAL_SPACING,
            "second event": np.any((running >= k.SECOND_EVENT) & (running < self.open_samples)),
        }
        reasons = [reason for reason, holds in once_certain.items() if holds and self.is_certain]
        if self.open_time > (k.DRIFT_PATIENCE if leader.is_drift else k.PATIENCE):
            reasons.append("late")
        return reasons[0] if reasons and self.open_samples >= k.LEAST_OPEN else None

    def settle(self):
        """The decisions after a sample's report. Returns whether an event is accepted."""
        model = self.model
        if not self.open_samples:
            for j in np.flatnonzero(self.is_faulty):
                if self.is_within([model.offsets[j], model.slopes[j]], self.k.RECOVERED[1]):
                    self.recover(j)
        elif reason := self.reason_to_accept():
            self.bank.seen[reason] += 1
            self.accept()
            return True
        return False

    def accept(self):
        bank, leader = self.bank, next(iter(self.bank.of_causes()))
        j = leader.sensor
        belief = bank.mixture([each for each in bank.hypotheses if each.cause.sensor == j])
        if leader.is_drift:
            variance = self.k.GRADUAL_SPACING**2 * belief.mean_squares[self.model.slopes[j]]
            offset = np.arange(self.model.size) == self.model.offsets[j]
            belief = Gaussian(belief.mean, belief.covariance + np.diag(variance * offset))
        bank.null.belief, bank.hypotheses, self.open_samples = belief, [], 0
        if j is not None:
            stepped_again, self.is_faulty[j] = self.is_faulty[j] and not leader.is_drift, True
            if stepped_again and self.is_within([self.model.offsets[j]], self.k.RECOVERED[0]):
                self.recover(j)

    def is_within(self, indices, sds):
        belief = self.bank.null.belief.marginal(indices)
        return np.all(belief.mean**2 <= sds**2 * np.diag(belief.covariance))

    def recover(self, j):
        offset, slope = self.model.offsets[j], self.model.slopes[j]
        variance = self.bank.null.belief.covariance[offset, offset]
        if self.offset_ages[j] <= 1 or variance <= self.model.noise[j]:
            self.bank.set_to_zero([offset, slope])
            self.offset_ages[j] = 0
        self.is_faulty[j] = False
        self.bank.seen["recovered"] += 1
