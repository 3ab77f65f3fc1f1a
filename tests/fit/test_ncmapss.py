"""The N-CMAPSS example, on the outside data."""

import runpy

import polars as pl
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::gaspath.DataWarning")


@pytest.fixture(scope="module")
def example(root):
    return runpy.run_path(root / "examples/ncmapss/run.py")


def test_estimates_beat_assuming_no_wear(example, data):
    errors = example["errors"](data / "ncmapss")
    truth = pl.read_csv(data / "ncmapss/flights_with_truth.csv")
    assert len(errors) == 3
    for name in ("hpt_eff", "lpt_eff"):
        wear = 100 * (truth[example["TRUTH"][name]] ** 2).mean() ** 0.5
        assert errors[name].mean() < 0.7 * wear


def test_the_failing_module_is_blamed_first(example, data):
    subsets = example["blame_by_subset"](data / "ncmapss").rows_by_key(
        "subset", named=True, unique=True
    )
    for name in ("DS01", "DS04", "DS05", "DS07"):
        assert subsets[name]["largest_right"] >= 9
        assert subsets[name]["right_or_tied"] >= 9
