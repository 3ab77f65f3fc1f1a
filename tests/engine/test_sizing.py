"""An engine sized from public figures and readings."""

import numpy as np
import pytest

from gaspath import Turbofan
from gaspath.engine.sizing import MATCHED, Figures, Point, design_model, size_engine


@pytest.mark.parametrize(
    "figures", [(4.1, 12, 3e4), (5.5, 28, 1.2e5), (12.5, 50, 4e5), (1, 20, 7e4)]
)
def test_a_sized_engine_has_its_figures_and_runs_in_cruise(figures):
    engine = Turbofan.sized(*figures)
    takeoff = engine.steady(N1_rpm=engine.design["low_spool"]["speed_rpm"])
    found = takeoff["BPR"], takeoff["P3_Pa"] / takeoff["P2_Pa"], takeoff["Fn_N"]
    assert found == pytest.approx(figures, rel=1e-4)
    cruise = engine.steady(alt_m=10_000, mach=0.78, PLA_deg=72)
    # The fuel that subsonic turbofans burn for their thrust, in g/(kN s).
    assert 12 < 1e6 * cruise["Wf_kg_s"] / cruise["Fn_N"] < 27


def test_readings_bring_the_coefficients_nearer_to_an_unusual_engines():
    design = Turbofan().design
    design["lpc"]["pressure_ratio"], design["hpc"]["pressure_ratio"] = 3.2, 7.0
    design["point"] |= {"T4_K": 1780.0, "bypass_ratio": 8.0}
    design["fan"]["pressure_ratio"] = 1.5
    sensors = [name for name in MATCHED if name != "BPR"]

    def influence(of):
        answer = design_model(of, sensors=sensors).measure(jacobians=True)
        return answer.dy_dx / answer.y[:, None]

    readings = dict(zip(sensors, design_model(design, sensors=sensors).measure().y, strict=True))
    sized = size_engine(Figures(), Point(readings=readings))
    assert max(map(abs, sized.mismatch.values())) < 0.02
    error, unsized = (
        np.linalg.norm(influence(each) - influence(design))
        for each in (sized.design, size_engine(Figures()).design)
    )
    assert error < 0.6 * unsized
    spread = np.linalg.norm([influence(each) - influence(sized.design) for each in sized.variants])
    assert error < 2 * spread


@pytest.mark.parametrize(
    ("figures", "message"),
    [((0, 30, 1e5), "bypass_ratio is 0"), ((5, 1.5, 1e5), "can be sized: the core nozzle")],
)
def test_figures_of_no_engine_are_refused_with_the_cause(figures, message):
    with pytest.raises(ValueError, match=message):
        Turbofan.sized(*figures)
