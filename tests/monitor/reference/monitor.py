"""The monitor of docs/methods.md: how much each row counts, and what is reported."""

from dataclasses import dataclass

import numpy as np

from monitor.reference.bank import Bank
from monitor.reference.tracker import Tracker


@dataclass
class Report:
    x: np.ndarray
    sd: np.ndarray
    log_likelihood: float
    causes: dict[str, float]
    """The probability of each, the likeliest first, while an event is open."""
    onset: int | None
    """The likeliest of the leading cause."""
    is_accepted: bool = False


class Monitor:
    def __init__(self, model):
        self.model, self.k, self.tracker = model, model.k, Tracker(model)
        self.sample, self.rows, self.restarts = -1, 0, 0

    def step(self, y, samples):
        self.sample += 1
        tau = min(samples / self.model.engine.life, self.k.FADING_TIME)
        row = self.tracker.screen(y, self.tracker.predict(tau, has_one_row=self.rows == 1))
        if self.rows == 1 and len(row.held_out) and self.restarts < self.k.MOST_RESTARTS:
            self.tracker, self.rows, self.restarts = Tracker(self.model), 0, self.restarts + 1
            self.tracker.bank.seen["restarted"] += 1
            row = self.tracker.screen(y, self.tracker.predict(tau, has_one_row=False))
        self.rows += not np.isnan(y).all()

        report = self.report(self.take(row, tau))
        report.is_accepted = self.tracker.settle()
        return report

    def take(self, row, tau):
        """Returns the log-likelihood."""
        tracker = self.tracker
        is_confirmed = np.count_nonzero(tracker.held_out_running) > 1
        is_far = tracker.open_samples and len(row.held_out) > 1
        if is_far and not is_confirmed:
            tracker.bank.seen["row held out"] += 1
            alone = Bank(self.model)
            alone.null.belief = tracker.bank.null.belief
            rates = tracker.spike_rates()
            log_likelihood = alone.update(row.y, row.R, row.used, row.held_out, rates)
            tracker.count(used=row.used[:0], held_out=np.r_[row.used, row.held_out])
            tracker.judge(tau)
            return log_likelihood
        if is_far and not tracker.is_certain:
            row = tracker.screen(row.y, tracker.bank.null.belief.mean, tracker.predicted_mixture)
        most_odds = self.k.ONE_ROW if tracker.bank.probabilities()[0] > 0.5 else np.inf
        tracker.raise_hypotheses(row, self.sample, tau)
        return tracker.update(row, tau, most_odds)

    def report(self, log_likelihood):
        bank = self.tracker.bank
        health = bank.mixture().marginal(self.model.health)
        causes = bank.of_causes() if self.tracker.open_samples else {}
        leading = [each for each in bank.hypotheses if each.cause is next(iter(causes), None)]
        return Report(
            health.mean,
            np.sqrt(np.diag(health.covariance)),
            log_likelihood,
            {cause.name: probability for cause, probability in causes.items()},
            max(leading, key=lambda each: each.log_odds).onset if leading else None,
        )
