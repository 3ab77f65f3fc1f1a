"""The monitor of docs/methods.md: a track, beside one that leaves out a suspect row."""

from dataclasses import dataclass

import numpy as np

from monitor.reference.track import Track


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
        self.model, self.track, self.without = model, Track(model), None
        self.sample, self.suspect_rows = -1, 0

    def step(self, y, samples):
        self.sample += 1
        tau = min(samples / self.model.engine.life, self.model.k.FADING_TIME)
        row = self.track.screen(y, self.track.predict(tau))
        is_empty = np.isnan(y).all()
        if self.without:
            other = self.without.screen(y, self.without.predict(tau))
            if not is_empty:
                if self.discord(row) > self.discord(other):
                    self.track, row = self.without, other
                    self.track.bank.seen["bad row"] += 1
                self.without = None
        if not is_empty:
            self.suspect_rows = self.suspect_rows + 1 if self.is_suspect(row) else 0
            if 1 <= self.suspect_rows <= self.model.k.MOST_TRIALS:
                self.without = self.track.copy()
        if self.without:
            self.without.judge(tau)

        self.track.raise_hypotheses(row, self.sample)
        report = self.report(self.track.update(row, tau))
        report.is_accepted = not self.without and self.track.settle()
        return report

    def is_suspect(self, row):
        newly_held_out = np.sum(self.track.held_out_running[row.held_out] == 0)
        is_first = not self.track.readings.any()
        return is_first or newly_held_out > 1 or row.misfit > self.model.engine.spike_threshold

    def discord(self, row):
        return len(row.held_out), row.misfit > self.model.engine.spike_threshold

    def report(self, log_likelihood):
        bank = self.track.bank
        health = bank.mixture().marginal(self.model.health)
        causes = bank.of_causes() if self.track.open_samples else {}
        leading = [each for each in bank.hypotheses if each.cause is next(iter(causes), None)]
        return Report(
            health.mean,
            np.sqrt(np.diag(health.covariance)),
            log_likelihood,
            {cause.name: probability for cause, probability in causes.items()},
            max(leading, key=lambda each: each.log_odds).onset if leading else None,
        )
