import tomllib

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fleet import toy
from gaspath import Turbofan, estimate, load_model
from gaspath.design.draft import draft_config


def drafted(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return tomllib.loads(draft_config(tmp_path / "a.csv", None))


def units(section):
    return {column: entry.get("unit") for column, entry in section.items()}


def test_stated_units_are_taken(tmp_path):
    config = drafted(
        tmp_path,
        'ESN;Date;alt_ft;Mach;EGT [°C];Fuel flow;"x\n[y";Wf_kg_s;hpc_eff\n'
        ";;;-;;lbm/h;;;\n7;31.01.2024;35000;0,8;650,5;2400;1;0,3;0",
    )
    assert config["table"] == {"engine": "ESN", "time": "Date"}
    assert units(config["conditions"]) == {"alt_ft": "ft", "Mach": ""}
    assert units(config["sensors"]) == {"EGT": "°C", "Fuel flow": "lbm/h", "Wf_kg_s": "kg/s"}


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("10500,245,790,1500,0.3", ["m", "K", "K", "kPa", "kg/s"]),
        ("35000,-30,520,15,1100", ["ft", "degC", "degC", "bar", "kg/h"]),
        ("21000,486,1457,252,0.66", ["ft", "degR", "degR", "psia", "lbm/s"]),
    ],
)
def test_other_units_are_guessed_from_the_values(tmp_path, row, expected):
    config = drafted(tmp_path, f"Altitude,TAT,T3,Ps3,WF\n{row}")
    assert list(units(config["conditions"] | config["sensors"]).values()) == expected


def test_a_file_without_a_header_gets_names(tmp_path):
    assert drafted(tmp_path, "1 2.5\n3 4.5")["table"]["columns"] == ["column_1", "column_2"]


@pytest.mark.usefixtures("config")
def test_a_draft_for_a_model_runs_as_it_is(tmp_path):
    flights = toy.fly()
    flights.with_columns(pl.col("P2", "P3") / 1000).rename({"T45": "Sensed T45"}).write_csv(
        tmp_path / "kPa.csv"
    )
    flights.write_csv(tmp_path / "Pa.csv")
    model, health = load_model(tmp_path / "model.json"), []
    for name in ("Pa", "kPa"):
        (tmp_path / "draft.toml").write_text(draft_config(tmp_path / f"{name}.csv", model))
        health.append(estimate(tmp_path / f"{name}.csv", tmp_path / "draft.toml", model).table)
    assert "Sensed T45_status" in health[1].columns
    assert_frame_equal(health[0][toy.HEALTH], health[1][toy.HEALTH])


def named(config):
    """Each column's name in the built-in engine, and its unit."""
    columns = config["conditions"] | config["sensors"]
    return {
        c: "flag" if "flag" in e else (e.get("name", c), e.get("unit")) for c, e in columns.items()
    }


ENGINE_NAMES = ["alt_m", "mach", "T2_K", "N1_rpm", "N2_rpm", "T45_K", "Wf_kg_s"]
CRUISE, TAKEOFF = "36000,0.78,-28,86.5,92,610,1150", "900,0.25,17,88,97,790,3900"


@pytest.mark.parametrize("row", [CRUISE, TAKEOFF])
@pytest.mark.parametrize(
    ("header", "fuel_unit"),
    [
        ("ZALT,ZXM,ZT1A,ZPCN12,ZPCN25,ZT49,ZWF36", "lbm/h"),
        ("ALT_STD,MN,TAT,N1A,N2A,EGT,FF", "kg/h"),
        ("PALT,Mach No,T20,NL,NH,TGT,WFE", "kg/h"),
        ("Pressure altitude,Mach,Total air temp,N1 actual,Core speed,ITT,Fuel flow", "kg/h"),
    ],
)
def test_makers_names_and_cockpit_units(tmp_path, header, fuel_unit, row):
    config = drafted(tmp_path, f"{header},ZVB1F,oil temp\n{row},0.4,90")
    expected = zip(ENGINE_NAMES, ["ft", None, "degC", "%", "%", "degC", fuel_unit], strict=True)
    assert named(config) == dict(zip(header.split(","), expected, strict=True))
    assert config["engine"] == {}


def test_three_spools_and_an_egt_behind_the_last_turbine(tmp_path):
    air = "ALT,MACH,TAT,N1,EPR,"
    trent = named(drafted(tmp_path, f"{air}N2,N3,TGT,P30\n36000,0.82,-25,80,1.2,85,88,650,170"))
    assert "N2" not in trent
    assert [trent[c] for c in ("N3", "TGT", "P30")] == [
        ("N2_rpm", "%"),
        ("T45_K", "degC"),
        ("P3_Pa", "psia"),
    ]
    pratt = named(
        drafted(tmp_path, f"{air}N2,T4.9,PB,T2.5\n36000,0.8,-25,3100,1.2,8900,400,130,60")
    )
    assert [pratt[c][0] for c in ("N2", "T4.9", "PB", "T2.5")] == [
        "N2_rpm",
        "T5_K",
        "Ps3_Pa",
        "T25_K",
    ]
    assert pratt["N1"] == ("N1_rpm", "rpm")
    assert "EPR" in drafted(tmp_path, "ALT,MACH,TAT,EPR,EGT\n36000,0.8,-25,1.2,400")["conditions"]


@pytest.mark.parametrize(("degrees", "name"), [(-57, "Tamb_K"), (-46, "Tamb_K"), (-35, "T2_K")])
def test_an_air_temperature_is_total_if_it_holds_the_ram_rise(tmp_path, degrees, name):
    config = drafted(tmp_path, f"ALT,MACH,OAT,N1,EGT\n36000,0.78,{degrees},86,610")
    assert named(config)["OAT"] == (name, "degC")


def test_keys_and_valves_of_several_tables(tmp_path):
    head = "Flight No,Reg,ESN,Date,ALT,MACH,SAT,TAT,N1,EGT,IBE,IBP"
    rows = [
        f"7,D-A,{esn},2024-01-0{day},36000,0.78,-55,-28,86,610" for day in "123" for esn in "12"
    ]
    tables = {"a.csv": (",FF,Pack", ",1,1,1150,0.9"), "b.csv": (",IAIE", ",0,1,1")}
    for name, (more, cells) in tables.items():
        lines = [head + more, *(row + cells for row in rows), rows[0] + cells[:-1] + "0"]
        (tmp_path / name).write_text(
            "\n".join(lines).swapcase() if name == "b.csv" else "\n".join(lines)
        )
    paths = [tmp_path / name for name in tables]
    config = tomllib.loads(draft_config(paths, None, {"bypass_ratio": 5.5}, egt_limit=950))
    assert config["table"] == {"engine": "ESN", "aircraft": "Reg", "time": "Date"}
    assert list(named(config)) == ["ALT", "MACH", "TAT", "N1", "IBE", "iaie", "EGT", "FF"]
    assert named(config)["IBE"] == named(config)["iaie"] == "flag"
    assert config["engine"] == {"bypass_ratio": 5.5}
    assert config["margin"] == {"sensor": "EGT", "limit": 950}


def test_a_table_with_health_or_without_a_fan_speed_sizes_no_engine(tmp_path):
    assert "engine" not in drafted(tmp_path, f"ALT,MACH,TAT,N1,N2,EGT,FF,hpc_eff\n{CRUISE},0")
    assert "engine" not in drafted(tmp_path, f"ALT,MACH,TAT,x,N2,EGT,FF\n{CRUISE}")
    with pytest.raises(ValueError, match="no column is recognised as N1_rpm"):
        draft_config(tmp_path / "a.csv", None, {"thrust_kN": 120})


def test_an_airlines_names_are_matched_to_a_model_in_rpm(tmp_path):
    model = Turbofan().model(sensors=["N2_rpm", "T45_K"])
    (tmp_path / "a.csv").write_text(
        f"Date,Time,ZALT,ZXM,ZT1A,ZPCN12,ZPCN25,ZT49,ZWF36\n2024-01-05,06:30,{CRUISE}"
    )
    config = tomllib.loads(draft_config(tmp_path / "a.csv", model, {"N1_100_rpm": 4800}))
    assert config["table"] == {"time": "Date", "clock": "Time"}
    assert config["conditions"]["ZPCN12"] == {"name": "N1_rpm", "unit": "%", "rpm_at_100": 4800}
    assert named(config)["ZT49"] == ("T45_K", "degC")
