"""The short form of each study. Only claims that hold by a wide margin are asserted."""

import json

import numpy as np
import pytest

from gaspath.studies import borguet, csank, simon
from gaspath.studies.results import Claim, Table, better
from gaspath.studies.runs import Runs


def by_name(study):
    return {claim.name: claim for claim in study.claims}


def assert_documented(root, names):
    """The page has a verdict on each claim, in the command's words."""
    page = (root / "docs/papers.md").read_text(encoding="utf-8")
    assert [name for name in names if f"| {name} |" not in page] == []


def test_the_bound_on_a_bias_has_a_closed_form_for_one_parameter():
    # The least worst weights are equal in size, so each is one over the sum of the effects.
    experiment = simon.Experiment.__new__(simon.Experiment)
    experiment.influence = np.array([[1.0], [-2.0], [5.0]])
    assert experiment.least_worst_bias() == pytest.approx(simon.BIAS_SD / 8)


def test_simon_from_the_command_line(cli, root, tmp_path):
    done = cli("reproduce", "simon", "--short", "--json", "--plots", "out.svg", cwd=tmp_path)
    claims = json.loads(done.stdout)["claims"]
    assert all(claim.keys() == {"name", "published", "measured", "holds"} for claim in claims)
    named = {claim["name"]: claim for claim in claims}
    assert named["With bias, constraints help the Kalman filter"]["holds"]
    assert named["After a jump, H-infinity has a better worst case than Kalman"]["holds"]
    assert_documented(root, named)
    assert "<svg" in (tmp_path / "out.svg").read_text(encoding="utf-8")

    # A filter that integrates its residual ends at the least-squares fit, here the best there is.
    worst = named["With bias, H-infinity has the better worst case"]["measured"]
    for name in ("Kalman", "H-infinity"):
        assert worst[name] == pytest.approx(worst["bound"], rel=0.1)


def test_simons_tables_add_up_to_their_printed_last_rows():
    means = simon.PUBLISHED_UNBIASED.mean(axis=0)
    np.testing.assert_allclose(means, [0.170, 0.149, 0.233, 0.185], atol=5e-4)
    np.testing.assert_array_equal(simon.PUBLISHED_BIASED.max(axis=0), [2.716, 2.551, 2.006, 1.684])


def test_borguet(root, tmp_path):
    study = borguet.run(Runs(short=True))
    claims = by_name(study)
    assert claims["Without faults, all three filters succeed"].holds
    assert claims["QPR withstands spikes"].holds
    assert claims["QPR withstands every bias"].holds
    assert claims["Every bias defeats KF"].holds
    assert not claims["QPR withstands every bias without a sensor status"].holds
    totals = claims["Without faults, all three filters succeed in total error"].measured
    assert totals["KF"] == pytest.approx(totals["floor"], abs=0.1)
    assert_documented(root, claims)
    assert "T25 bias +5 sd" in str(study)
    study.figure.savefig(tmp_path / "plots.svg")


def test_borguets_qpr_fails_in_the_three_cases_that_the_paper_names():
    failed = [str(case) for case, row in borguet.PUBLISHED.items() if row[1] > borguet.SUCCESS]
    assert failed == ["P13 drift +10 sd", "N2 drift -10 sd", "T5 drift -10 sd"]


def test_csank(root, tmp_path):
    study = csank.run(Runs(short=True))
    claims = by_name(study)
    assert claims["Steady thrust: the OTEKF is within the published error"].holds
    assert not claims["Steady T40: the OTEKF is within the published error"].holds
    assert claims["Steady T40: the retuned OTEKF and the OTKF beat the EKF"].holds
    for name in ("thrust", "T40", "stall margin"):
        assert claims[f"Transient {name}: the retuned OTEKF is at least as good as the OTKF"].holds
    assert_documented(root, [name for name in claims if "retuned" not in name])
    t40 = {name: figures[2] for name, *figures in study.tables[1].rows}
    assert max(t40["retuned OTEKF"], t40["conventional EKF"], t40["UKF"]) < 5 < t40["OTKF"]
    json.dumps(study.to_json(), allow_nan=False)
    study.figure.savefig(tmp_path / "plots.svg")


def test_a_verdict_follows_the_measured_figures():
    def verdict(first, second):
        return Claim.judge("lower", "", {"a": first, "b": second}, lambda a, b: a < b).holds

    assert [verdict(1, 2), verdict(2, 1), verdict(np.nan, 1)] == [True, False, False]


def test_better_means_lower_by_a_tenth():
    assert [better(error, 1) for error in (0.89, 0.91, 1.1, np.nan)] == [True, False, False, False]


def test_a_table_is_aligned_markdown():
    table = Table("Errors", ["", "size"], [["first", 0.126], ["second", "none"]], decimals=2)
    assert str(table).splitlines()[2:] == [
        "|        | size |",
        "| ------ | ---: |",
        "| first  | 0.13 |",
        "| second | none |",
    ]


def test_a_bad_name_for_the_plots_is_refused(cli, tmp_path):
    done = cli("reproduce", "csank", "--plots", "plots.txt", code=2, cwd=tmp_path)
    assert ".png" in done.stderr
    assert not list(tmp_path.iterdir())
