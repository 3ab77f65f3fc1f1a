import numpy as np
import pytest

import gaspath
from gaspath import Variable
from gaspath.config import load_config
from gaspath.description import describe
from gaspath.units import conversion

EFFECTS = np.array([[-1.0, 0.3], [0.5, -0.8]])
NOMINAL = np.array([800.0, 2e6])


def engine(x, u):
    if u[0] > 20_000:
        raise gaspath.ModelError("too high")
    return [*(NOMINAL * (1 - u[0] / 1e5) * np.exp(EFFECTS @ x)), 1e5 * (1 + x[0])]


MODEL = gaspath.CallableModel(
    engine,
    health=["hpc_eff", "hpt_flow"],
    inputs=[Variable("alt", "m")],
    sensors=[Variable("T3", "K", nominal=800), Variable("P3", "Pa", nominal=2e6)],
    outputs=[Variable("Fn", "N")],
)
BASE = """
conditions.height = { name = "alt", unit = "ft" }
sensors.T3 = { unit = "degC", sd_percent = 0.2 }
sensors.P3 = { unit = "bar", sd = 0.04 }
outputs.Fn = { unit = "kN" }
filter.kind = "kalman"
"""


@pytest.fixture
def build(tmp_path):
    def build(text=BASE, model=MODEL):
        (tmp_path / "c.toml").write_text(text, encoding="utf-8")
        return describe(load_config(tmp_path / "c.toml"), model).build()

    return build


def flights(health, rows=60, feet=(0, 30_000)):
    height = np.resize(feet, rows)
    y = np.array([engine(np.array(health), [0.3048 * h])[:2] for h in height])
    return np.column_stack([height, y[:, 0] - 273.15, y[:, 1] / 1e5])


def run(block, rows, **options):
    names = [variable["name"] for variable in block.interface["outputs"]]
    return dict(zip(names, block.run(rows, np.ones(len(rows)), **options).T, strict=True))


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        (("degF", "K"), (5 / 9, 255.3722222)),
        (("degR", "K"), (5 / 9, 0)),
        (("K", "degC"), (1, -273.15)),
        (("psia", "Pa"), (6894.757293, 0)),
        (("lbm/h", "kg/s"), (0.45359237 / 3600, 0)),
        (("kft", "m"), (304.8, 0)),
        (("in2", "m^2"), (0.0254**2, 0)),
        (("Hz", "rpm"), (60, 0)),
    ],
)
def test_conversions(units, expected):
    assert conversion(*units) == pytest.approx(expected)


def test_columns_in_other_units_give_the_filters_own_numbers(build):
    rows = flights([-0.02, 0.01])
    out = run(build(), rows)
    logged = gaspath.CallableModel(
        lambda x, u: [np.log(engine(x, u)[0]), engine(x, u)[1]], health=2, inputs=1, sensors=2
    )
    Y = np.column_stack([np.log(rows[:, 1] + 273.15), 1e5 * rows[:, 2]])
    direct = gaspath.KalmanFilter(logged, 4e-4**2, [0.002**2, 4000**2], 0.005**2).run(
        Y, 0.3048 * rows[:, :1]
    )
    np.testing.assert_allclose(out["hpc_eff"], direct.x[:, 0], atol=1e-10)
    np.testing.assert_allclose(out["hpt_flow_sd"], direct.sd[:, 1], atol=1e-10)
    assert out["Fn"][-1] == pytest.approx(98, abs=1e-3)
    new = flights([0, 0])[0]
    assert (out["T3_residual"][0], out["P3_residual"][0]) == pytest.approx((rows[0] - new)[1:])


def test_absurd_readings_and_rows_without_an_answer_are_flagged_and_left_out(build):
    rows = flights([-0.02, 0.01])
    spoiled, gapped = rows.copy(), rows.copy()
    spoiled[10, 1], spoiled[11, 2], spoiled[12, 2], spoiled[13, 0], spoiled[14, 0] = (
        -999,
        1e9,
        np.inf,
        np.nan,
        9e4,
    )
    gapped[10, 1] = gapped[11:13, 2] = gapped[13:15, 1:] = np.nan
    out, expected = run(build(), spoiled), run(build(), gapped)
    assert (
        out["T3_status"][10]
        == out["P3_status"][11]
        == out["P3_status"][12]
        == gaspath.SensorStatus.INVALID
    )
    assert np.flatnonzero(out["model_status"]).tolist() == [13, 14]
    np.testing.assert_allclose(out["hpc_eff"], expected["hpc_eff"], atol=1e-14)


def test_a_baseline_takes_out_the_models_error_in_each_regime(build):
    rows = np.vstack([flights([0, 0], 10), flights([-0.02, 0.01], 200)])
    rows[::2, 2] *= 1.03
    rows[1::2, 2] *= 0.98
    rows[4, 1] += 30
    rows[:10, 1] += 0.01 * np.arange(10) - 0.045
    out = run(build(BASE + "baseline = { rows = 5, regimes = { height = 1000 } }"), rows)
    assert out["model_status"].tolist() == [3] * 10 + [0] * 200
    assert (out["hpc_eff"][-1], out["hpt_flow"][-1]) == pytest.approx((-0.02, 0.01), abs=3e-4)


def test_a_block_restores_its_state_with_its_parameters_and_refuses_anothers(build):
    rows, block, twin = flights([-0.02, 0.01]), build(), build()
    block.set_parameter(0, 3.0)
    noisier = run(build(BASE.replace("0.2", "0.6").replace("0.04", "0.12")), rows)
    run(block, rows[:30])
    twin.restore(block.state())
    np.testing.assert_allclose(run(twin, rows[30:])["hpc_eff"], noisier["hpc_eff"][30:], atol=1e-14)
    with pytest.raises(ValueError, match="another configuration"):
        build(BASE + "health.walk_sd = 1e-3").restore(block.state())
    with pytest.raises(ValueError, match="damaged or cut short"):
        twin.restore(block.state()[:-1])


def test_constraints_follow_the_direction_of_wear(build):
    rows = flights([0.01, -0.01])
    bound = run(build(BASE + "constraints.wear_only = true"), rows)
    assert bound["hpc_eff"].max() == 0 == bound["hpt_flow"].min()
    turned = run(build(BASE + "constraints.wear_only = true\nhealth.direction.hpt_flow = -1"), rows)
    assert turned["hpt_flow"][-1] < -0.005
    tied = run(
        build(
            BASE + "constraints.linear = [{ terms = { hpc_eff = 1, hpt_flow = -2 }, equals = 0 }]"
        ),
        rows,
    )
    np.testing.assert_allclose(tied["hpc_eff"], 2 * tied["hpt_flow"], atol=1e-15)


@pytest.mark.parametrize(
    "kind", ["monitor", "kalman", "h_infinity", "huber", "ukf", "otkf", "otekf"]
)
def test_each_filter_can_be_chosen_and_finds_the_wear(build, kind):
    out = run(build(BASE.replace('"kalman"', f'"{kind}"')), flights([-0.01, 0.005], 150, [0]))
    assert (out["hpc_eff"][-1], out["hpt_flow"][-1]) == pytest.approx((-0.01, 0.005), abs=1e-3)


@pytest.mark.parametrize("kind", ["fixed_wear_ekf", "ekf"])
def test_the_fixed_wear_ekf_holds_health_under_either_name(build, kind):
    out = run(build(BASE.replace('"kalman"', f'"{kind}"')), flights([-0.01, 0.005], 20, [0]))
    assert (out["hpc_eff"][-1], out["hpt_flow"][-1]) == (-0.015, 0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "sd_percent",
            "sd_procent",
            r"unknown key sensors.T3.sd_procent \(did you mean sd_percent\?\)",
        ),
        ("filter.kind", "filter.threshold = 2\nfilter.kind", "unknown key filter.threshold"),
        ("outputs.", "output.", r"unknown key output \(did you mean outputs\?\)"),
        ('"kalman"', '"particle"', "filter: .*'particle'.*'h_infinity'"),
        ("0.04", "-1", "sensors.P3.sd: .*greater than 0, not -1"),
        ("0.04", "0,04", "not valid TOML.*decimal comma"),
        ('"bar"', "\u201cbar\u201d", "curly quotes"),
        ('"bar"', '"K"', "sensors.P3: 'K' cannot be converted to 'Pa'"),
        ('"bar"', '"barn owls"', "not a known unit"),
        (", sd = 0.04", "", "sensors.P3 needs sd or sd_percent"),
        ("sensors.P3", "sensors.P4", "no sensor 'P4'; it has T3, P3"),
        ("conditions.height", "#", "input alt needs exactly one entry"),
        ("filter.kind", "format = 2\nfilter.kind", "has format 2; this release reads 1"),
        ("filter.kind", "health.walk_sd.fan = 1\nfilter.kind", "no health parameter 'fan'"),
        (
            "filter.kind",
            "constraints = { lower.hpc_eff = 1, wear_only = true }\nfilter.kind",
            "contradict",
        ),
    ],
)
def test_a_mistake_in_the_config_is_named(build, old, new, message):
    with pytest.raises(ValueError, match=message):
        build(BASE.replace(old, new))


def test_an_outputs_band_is_in_its_columns_unit_and_comes_last(build):
    block = build()
    out = run(block, flights([-0.02, 0.01]))
    assert block.interface["outputs"][-1]["name"] == "Fn_sd"
    np.testing.assert_allclose(out["Fn_sd"], 100 * out["hpc_eff_sd"], rtol=1e-5)


@pytest.mark.parametrize("kind", ["kalman", "h_infinity", "huber", "ukf", "otkf", "otekf"])
def test_without_readings_each_filter_follows_the_wear_prior(build, kind):
    prior = "filter.life = 200\nfilter.wear.hpc_eff = -0.03\nfilter.wear_sd = 0.012\n"
    rows = flights([0, 0], 200, [0])
    rows[:, 1:] = np.nan
    out = run(build(BASE.replace('"kalman"', f'"{kind}"') + prior), rows)
    assert (out["hpc_eff"][-1], out["hpt_flow"][-1]) == pytest.approx((-0.03, 0.01))
    if kind not in ("otkf", "otekf"):
        assert out["hpc_eff_sd"][-1] == pytest.approx(np.hypot(0.005, 0.012))
