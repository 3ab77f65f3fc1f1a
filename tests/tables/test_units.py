"""Units as engineers write them, against the factors of NIST Special Publication 811."""

import pytest

from gaspath import Variable
from gaspath.config.columns import Column

PSI, POUND = 6894.757, 0.4535924


@pytest.mark.parametrize(
    ("spellings", "target", "ten_of_them"),
    [
        ("PSIA|psi(a)|PSI|psid", "Pa", 10 * PSI),
        ("psig|PSIG|psi (g)|psi gauge", "Pa", 10 * PSI + 101_325),
        ("barg|bar(g)", "kPa", 1101.325),
        ("KPA|kpa|kPaa", "Pa", 1e4),
        ("mb|hPa|MBAR", "Pa", 1e3),
        ("PPH|pph|LB/HR|lbs/hr|lbm per hour", "kg/s", 10 * POUND / 3600),
        ("PPS|lb/sec", "kg/s", 10 * POUND),
        ("KG/H|kg/hr", "kg/s", 10 / 3600),
        ("deg C|DEGC|°C|\u00baC|\u2103|Deg. C|degrees Celsius|C", "K", 283.15),
        ("deg F|°F|F", "K", (10 + 459.67) / 1.8),
        ("deg R|°R|R", "K", 10 / 1.8),
        ("1/min|min-1|min\u207b\u00b9|RPM|rev/min|r/min|U/min", "rpm", 10),
        ("Hz|1/s|rps", "rpm", 600),
        ("FT|feet", "m", 3.048),
    ],
)
def test_spellings(spellings, target, ten_of_them):
    for unit in spellings.split("|"):
        scale, offset = Column(unit=unit).conversion(Variable("x", target))
        assert 10 * scale + offset == pytest.approx(ten_of_them, rel=1e-6), unit


@pytest.mark.parametrize(
    ("column", "variable", "ten_of_them"),
    [
        ({"unit": "%", "rpm_at_100": 5175}, Variable("N1", "rpm"), 517.5),
        ({"unit": "% RPM", "rpm_at_100": 5175}, Variable("N1", "%"), 10),
        ({"unit": "psig", "ambient": 3.46}, Variable("P3", "Pa"), 13.46 * PSI),
        ({"unit": "degC"}, Variable("dTisa_K", "K"), 10),
        ({"unit": "degF"}, Variable("ISA_dev", "K"), 10 / 1.8),
        ({"unit": "degC", "difference": True}, Variable("hot_day", "K"), 10),
        ({"unit": "degC"}, Variable("dTisa", "K", nominal=275), 283.15),
    ],
)
def test_keys_that_complete_a_unit(column, variable, ten_of_them):
    scale, offset = Column(**column).conversion(variable)
    assert 10 * scale + offset == pytest.approx(ten_of_them, rel=1e-6)


def test_a_speed_in_per_cent_asks_for_its_key():
    with pytest.raises(ValueError, match="say what 100 % is, as rpm_at_100"):
        Column(unit="%").conversion(Variable("N1", "rpm"))
    with pytest.raises(ValueError, match='goes with unit = "%"'):
        Column(unit="rpm", rpm_at_100=5175)
