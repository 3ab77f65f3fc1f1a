"""A sensor that only cruise reports have."""

import polars as pl

import gaspath
from gaspath.config import load_config
from gaspath.description import describe
from gaspath.design import fit_table
from gaspath.design.draft import draft_config
from gaspath.report.fleet import Fleet
from gaspath.report.unseen import unseen_sentences
from gaspath.simulation.airline import Airline, simulate_airline
from gaspath.simulation.faults import Errors


def test_it_counts_as_a_sensor_and_keeps_its_status_through_take_offs(tmp_path):
    airline = Airline(aircraft=2, flights=30, garbled=0)
    reports, truth = simulate_airline(gaspath.Turbofan(), airline, Errors(seed=2))
    in_cruise = truth["phase"] == "cruise"
    reports = reports.with_columns(pl.when(in_cruise).then("FF")).filter(
        ~in_cruise | (truth["flight"] < 30)
    )
    reports.write_csv(tmp_path / "a.csv")
    (tmp_path / "a.toml").write_text(draft_config(tmp_path / "a.csv", None))
    config = load_config(tmp_path / "a.toml")
    model = fit_table(reports, config).model
    description = describe(config, model)
    assert "see 3 of 10" in unseen_sentences(description, [])[0]

    table = gaspath.estimate(reports, config, model).table
    biased = (pl.col("engine") == 2) & (pl.col("phase") == "cruise")
    status = pl.when(biased).then(pl.lit("bias")).otherwise(pl.col("FF_status").cast(pl.String))
    fleet = Fleet(table.with_columns(FF_status=status), config, description)
    shown = {
        name: [fleet.sensor_labels[code] for code in fleet.sensor_status[rows, 2]]
        for name, rows in fleet.engines.items()
    }
    assert shown["2"] == ["ok"] + ["bias"] * 58
    assert "missing" not in shown["1"]
