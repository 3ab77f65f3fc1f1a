"""The monitor against one Kalman filter for each hypothesis, written from docs/methods.md."""

import numpy as np
import pytest

from monitor.reference.constants import Constants
from monitor.reference.engines import flights, small_engine
from monitor.reference.model import Model
from monitor.reference.monitor import Monitor

# The core keeps the null filter's probability above exp(REFUTED), which shows after a gross change.
TOLERANCE = 1e-7


def one_after_another(engine):
    """A spike, damage, a bad row, a bias that goes away again, a drift, and a bias during that."""
    t, Y = flights(engine, 125, seed=1)
    Y[12, 1] += 30
    Y[20:] -= engine.C[:, :2] @ [0.01, 0.005]
    Y[40] += engine.C @ [0.01, -0.01, 0.0, 0.01]
    Y[50:80, 3] += 8
    Y[90:, 0] += 0.25 * np.arange(35)
    Y[105:, 4] += 20
    return t, Y


def all_at_once(engine):
    """A wrong first row, a gross change in all modules, a bad row during a bias, a noisy sensor."""
    t, Y = flights(engine, 90, seed=2)
    Y[0] += engine.C @ [0.0, 0.0, 0.008, 0.008]
    Y[15:] += engine.C @ [0.04, 0.03, 0.05, -0.03]
    Y[39:, 4] += 25
    Y[42, :3] += [15, -20, 12]
    Y[45:, 5] += 3 * np.random.default_rng(0).normal(size=45)
    return t, Y


def several_lives(engine):
    """Fast wear, and a bias that grows old. The run-in ends, and rates fade."""
    t, Y = flights(engine, 110, seed=3)
    Y[10:, 2] += 7
    Y[45:] -= np.outer(np.arange(65) / engine.life, engine.C[:, :2] @ [0.03, 0.02])
    return t, Y


def compare(scenario, life, is_exact, **changes):
    """Checks every sample. Returns the causes that were accepted, and the rules that applied."""
    engine, monitor = small_engine(is_exact=is_exact, life=life)
    t, Y = scenario(engine)
    ours = monitor().run(Y, t=t, likelihood=True)
    reference, accepted = Monitor(Model(engine, Constants(**changes))), {}
    labels = ["none", "dismissed", *(cause.name for cause in reference.model.causes)]
    for k, samples in enumerate(np.diff(t, prepend=0)):
        report, extras = reference.step(Y[k], samples), {n: v[k] for n, v in ours.extras.items()}
        near = {"rel": 0, "abs": TOLERANCE}
        assert ours.x[k] / report.sd == pytest.approx(report.x / report.sd, **near), k
        assert ours.sd[k] / report.sd == pytest.approx(1, **near), k
        assert ours.log_likelihood[k] == pytest.approx(report.log_likelihood, **near), k
        assert_same_event(extras, labels, report, k)
        if report.is_accepted:
            accepted[t[k]] = next(iter(report.causes))

    # A step that is a sensor's recovery has no record of its own.
    records = {record.changed for record in ours.records if record.change == "accepted"}
    recoveries = [record for record in ours.records if record.change == "recovered"]
    assert records <= accepted.keys()
    assert [accepted[time] for time in sorted(accepted.keys() - records)] == [
        f"{record.where}_bias" for record in recoveries
    ]
    return [*accepted.values()], {*+reference.tracker.bank.seen}


def assert_same_event(extras, labels, report, k):
    leader, rival = (labels[int(extras[name])] for name in ("event", "event_rival"))
    if not report.causes:
        assert leader in labels[:2], k
        return
    assert leader == next(iter(report.causes)), k
    assert k - extras["event_age"] == report.onset, k
    expected = {
        "event": report.causes[leader],
        "event_rival": report.causes.get(rival, 0),
        **{m: report.causes.get(m, 0) + report.causes.get(f"{m}_wear", 0) for m in ("hpc", "hpt")},
    }
    for name, probability in expected.items():
        assert extras[f"{name}_probability"] == pytest.approx(probability, abs=TOLERANCE), k


@pytest.mark.parametrize(
    ("is_exact", "reasons"), [(True, {"clear"}), (False, {"clear", "damage", "second event"})]
)
def test_it_agrees_through_one_event_after_another(is_exact, reasons):
    accepted, rules = compare(one_after_another, 150.0, is_exact)
    assert accepted == ["hpc", "d_bias", "d_bias", "a_drift", "e_bias"]
    assert rules >= reasons | {"replaced", "refuted", "spike", "explained", "recovered"}


def test_it_agrees_on_gross_changes_and_bad_rows():
    accepted, rules = compare(all_at_once, 400.0, is_exact=True)
    assert accepted[:2] == ["several_modules", "e_bias"]
    assert rules >= {"restarted", "row held out", "capped", "widened", "noisy", "dismissed"}


def test_it_agrees_over_several_lives():
    accepted, rules = compare(several_lives, 45.0, is_exact=False)
    assert accepted == ["c_bias", "hpc_wear"]
    assert "late" in rules


@pytest.mark.parametrize(
    "change",
    [
        {"ROUGHNESS": 0.0301},
        {"DRIFT_SD": 20.1},
        {"ONSETS": 5},
        {"REFUTED": -8},
        {"SPIKE_SCALE": 10.01},
        {"NEGLIGIBLE": (1e-4, 0.002)},
        {"RATE_RENEWAL": 0.0501},
        {"ONE_ROW": 101},
        {"LEAST_OPEN": 6},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_slightly_different_reference_disagrees(change):
    with pytest.raises(AssertionError):
        compare(one_after_another, 150.0, is_exact=True, **change)
