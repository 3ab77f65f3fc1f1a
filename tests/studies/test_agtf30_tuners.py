import runpy

import fmpy
import numpy as np
import pytest

import gaspath
from gaspath.fmi import export_fmu
from gaspath.tables import read_table


def test_the_otkf_beats_the_untuned_model_and_the_best_subset_within_its_band(root, data):
    measured, exact, bands = runpy.run_path(root / "benches/tuners.py")["compare"](data / "agtf30")
    for table in (measured, exact):
        rms = {name: np.array(figures[::2]) for name, *figures in table.rows}
        for worn in ("t2", "t3"):
            assert (rms[f"{worn}: OTKF"] < 0.5 * rms[f"{worn}: untuned, new"]).all()
        for run in ("t1", "t2", "t3"):
            assert rms[f"{run}: OTKF"][0] < rms[f"{run}: best subset"][0]
            assert (rms[f"{run}: OTKF"] < [250, 3, 0.4]).all()
    for name, *figures in bands.rows:
        assert min(figures[::2]) >= 85 and min(figures[1::2]) >= 0.3, name


@pytest.mark.filterwarnings("error::gaspath.DataWarning")
def test_the_example_runs_alike_on_a_table_and_as_an_fmu(root, data, tmp_path):
    config = root / "examples/transients/otkf.toml"
    model = data / "agtf30/linear_models.json"
    table = read_table(data / "agtf30/transients/t2_worn_ramps.csv").head(1000)
    estimates = gaspath.estimate(table, config, model, progress=False).table
    assert estimates["T4_K"][-1] == pytest.approx(table["T4_K"][-1], abs=3)

    fmu = tmp_path / "otkf.fmu"
    export_fmu(config, fmu, model=model)
    variables = fmpy.read_model_description(fmu).modelVariables
    inputs = [variable.name for variable in variables if variable.causality == "input"]
    signals = table.rename({"t_s": "time"}).select("time", *inputs).to_numpy(structured=True)
    result = fmpy.simulate_fmu(
        fmu, input=signals, output=["T4_K"], output_interval=0.015, stop_time=table["t_s"][-1]
    )
    # A step's outputs are there at its end.
    np.testing.assert_allclose(result["T4_K"][1:], estimates["T4_K"][:-1], rtol=1e-9)
