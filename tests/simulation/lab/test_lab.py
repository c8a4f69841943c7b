import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sae_core import InputError
from sae_core.simulation.lab import scores
from sae_core.simulation.lab.bench import bench
from sae_core.simulation.lab.designs import sampler
from sae_core.simulation.lab.plan import DESIGN_TITLES, Plan
from sae_core.simulation.lab.world import SIZE
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.runner import run
from sae_core.study.schema import parse_study
from tests.simulation.lab_studies import lab, lab_on_census, molina_and_rao, overall
from tests.test_cli import sae_atlas

MODEL = {"covariates": ["x1", "x2"], "transformation": "log"}
DIRECT, EB = {"method": "direct"}, {"method": "census_eb", **MODEL}


@pytest.fixture
def whole(small):
    """The small study, with a census that has the target."""
    small.census["income"] = small.income
    small.write()
    return small


def ready(study, **plan):
    parsed = parse_study(study.values)
    return bench(parsed, load_data(parsed.data, Sources(study.folder)), Plan(replicates=0, **plan))


def test_eb_beats_direct_which_beats_ell(rng, tmp_path):
    estimators = [DIRECT, {**EB, "method": "eb"}, {**EB, "method": "ell", "replicates": 20}]
    table = overall(lab_on_census(tmp_path, *molina_and_rao(rng), 12, estimators, samples=8, replicates=30))
    low, high = table["rmse"] - 2 * table["rmse_se"], table["rmse"] + 2 * table["rmse_se"]
    assert high["eb"] < low["direct"] < high["direct"] < low["ell"]
    # A rate near 0.16 from 50 of 250.
    assert table["rmse"]["direct"] == approx(np.sqrt(0.16 * 0.84 / 50 * 0.8), rel=0.1)
    assert 0.9 < table["coverage"]["eb"] < 0.98
    assert table["targeting"]["eb"] > table["targeting"]["ell"]


def test_weights_remove_the_bias_of_an_informative_design(rng, tmp_path):
    estimators = [{**DIRECT, "form": "horvitz_thompson"}, EB, {**EB, "method": "pseudo_eb"}]
    found = lab_on_census(
        tmp_path, *molina_and_rao(rng, 1500), 12, estimators, samples=8, replicates=0, design="informative"
    )
    table = overall(found)
    assert table["bias"]["census_eb"] > 0.08
    assert abs(table["bias"]["direct"]) < 3 * table["bias_se"]["direct"]
    assert abs(table["bias"]["pseudo_eb"]) < 0.1 * table["bias"]["census_eb"]


@pytest.mark.parametrize(
    ("scenario", "method", "rivals"),
    [("informative_sample", "informative_eb", ["eb", "pseudo_eb"]), ("outlying_areas", "mixture_eb", ["eb"])],
)
@pytest.mark.thorough
def test_an_estimator_wins_in_the_scenario_that_it_is_made_for(rng, tmp_path, scenario, method, rivals):
    estimators = [{**EB, "method": each} for each in (method, *rivals)]
    found = lab_on_census(tmp_path, *molina_and_rao(rng), 30, estimators, samples=3, replicates=0, scenario=scenario)
    table = overall(found)
    assert table["rmse"][method] < 0.93 * table["rmse"][rivals].min()


def test_horvitz_thompson_is_unbiased_in_every_area(whole):
    found = lab(whole.only("direct", form="horvitz_thompson").values, whole.folder, samples=40)
    truth = (whole.census["income"] < 700).groupby(whole.census["code"]).mean()
    table = found.areas.set_index("area")
    assert table["truth"].to_numpy() == approx(truth[:30])
    assert (table["n"] == 40).all()
    assert np.mean((table["bias"] / table["bias_se"]) ** 2) == approx(1, abs=0.7)


@pytest.mark.parametrize("design", DESIGN_TITLES)
def test_every_designs_weights_stand_for_the_population(whole, rng, design):
    with ready(whole.only("direct"), population="census") as made:
        draw, income = sampler(made.world, Plan(design=design, size=900)), made.world.units["income"].to_numpy()
    samples = [draw(rng) for _ in range(300)]
    reached = income[: 30 * 200] if design in ("survey", "informative") else income
    totals = [sample.weight @ income[sample.rows] for sample in samples]
    assert np.mean(totals) == approx(reached.sum(), abs=4 * np.std(totals) / np.sqrt(300))
    assert np.mean([len(sample.rows) for sample in samples]) == approx(900, rel=0.1)
    assert all(len(set(sample.rows)) == len(sample.rows) for sample in samples)


def test_a_sample_gets_the_ordinary_runners_numbers(whole, rng):
    whole.values["estimator"][1]["benchmark"] = "national"
    with ready(whole, population="census") as made:
        rng = made._rng(2, 3)
        data = made.world.surveyed(made.blank, made._draw(rng))
        study = parse_study(
            {**whole.values, "estimator": [each.model_dump(exclude_unset=True) for each in made.options.values()]}
        )
        found = made.outcome(3)
        for result in run(study, data).estimators:
            table = result.tables["poverty_rate"].reindex(made.world.codes)
            np.testing.assert_allclose(found.tables[result.name, "poverty_rate"][:, 0], table["estimate"], rtol=1e-9)


def test_a_generated_population_is_like_the_survey_and_says_whom_it_favours(small):
    small.write()
    with ready(small, population="model") as made:
        units, logs = made.world.units, np.log(small.survey["income"])
        assert len(units) == len(small.census)
        assert [np.log(units["income"]).mean(), np.log(units["income"]).std()] == approx(
            [logs.mean(), logs.std()], abs=0.08
        )
        by_zone = np.log(units["income"]).groupby(units["zone"]).mean()
        assert by_zone["urban"] - by_zone["rural"] == approx(0.3, abs=0.08)
        assert "favours the estimators" in str(made.world.notices[0])


def test_counts_are_expanded_and_a_large_census_is_thinned(small, monkeypatch):
    monkeypatch.setattr("sae_core.simulation.lab.census_units.MOST_UNITS", 20_000)
    monkeypatch.setattr("sae_core.simulation.lab.census_units._MOST_FETCHED", 3000)
    small.census = small.census.assign(n=np.where(small.census["zone"] == "urban", 30, 10), members=2)
    small.values["census"] |= {"count": "n", "size": "members"}
    small.only("eb").write()
    with ready(small, population="model") as made:
        units = made.world.units
        assert len(units) == approx(20_000, rel=0.03)
        assert (units["zone"] == "urban").mean() == approx(0.75, abs=0.03)
        assert (units[SIZE] == 2).all()
        assert "thinned" in str(made.world.notices[1])


@pytest.mark.parametrize(
    ("scenario", "measure"),
    [("skewed_errors", "rmse"), ("outlying_areas", "rmse"), ("missing_covariate", "rmse"), ("outdated_census", "bias")],
)
@pytest.mark.thorough
def test_each_scenario_makes_eb_worse(whole, scenario, measure):
    whole.only("eb", transformation="log")
    sound, broken = (
        overall(lab(whole.values, whole.folder, samples=4, replicates=0, scenario=each)).loc["eb"]
        for each in ("none", scenario)
    )
    assert broken[measure] > sound[measure]


def test_a_filter_and_a_relative_line_are_the_studys_own(whole):
    whole.only("direct").values["survey"]["keep"] = [{"column": "zone", "values": ["rural"]}]
    whole.values["target"]["poverty_line"] = {"median_share": 0.6}
    line, rural = whole.run().data.survey.line[0], whole.census.query("zone == 'rural'")
    truth = (rural["income"] < line).groupby(rural["code"]).mean()
    assert lab(whole.values, whole.folder, samples=2).areas["truth"].to_numpy() == approx(truth[:30])


def test_a_missing_covariate_does_not_come_back(whole):
    whole.only("fh", selection="bic", forced=["wealth"])
    with ready(whole, population="census", scenario="missing_covariate") as made:
        options = made.options["fh"]
    assert (options.covariates, options.forced, options.selection) == ([], [], "none")


def test_scores_by_hand():
    estimate = np.array([[1.0, 5.0, 9.0], [3.0, 5.0, np.nan], [2.0, 8.0, 7.0]])
    given = {"truth": np.array([2.0, 5.0, 7.5]), "estimate": estimate, "mse": 0 * estimate + 2, "n": np.ones((3, 3))}
    found = scores.Outcomes(**given, covered=1.0 * (estimate < 6) + 0 * estimate, low_is_needy=False)
    areas, summary = scores.by_area(found), scores.by_size(found, scores.size_classes(found.n)).iloc[0]
    assert areas["bias"].tolist() == approx([0, 1, 0.5])
    assert areas["bias_se"].tolist() == approx([1 / np.sqrt(3), 1, 1])
    assert areas["rmse"].tolist() == approx(np.sqrt([2 / 3, 3, 1.25]))
    assert areas["mse_bias"].tolist() == approx([2, -1 / 3, 0.6])
    assert areas["coverage"].tolist() == approx([1, 2 / 3, 0])
    assert summary[["bias", "rmse", "targeting"]].tolist() == approx([0.5, np.sqrt(13.5 / 8), 1 / 3])
    assert summary["targeting_se"] == approx(1 / 3)


def test_an_estimator_that_fails_is_reported_and_the_others_go_on(whole):
    whole.values["estimator"][1]["factors"] = ["name"]
    found = lab(whole.values, whole.folder, samples=2, replicates=0)
    assert list(found.estimators) == ["direct", "eb"]
    assert "No estimates in 2 of the 2 samples" in str(found.notices[0])
    with pytest.raises(InputError, match="cannot be drawn"):
        lab(whole.values, whole.folder, size=10**6)


def test_a_study_with_no_census_runs_on_a_built_in_population(small):
    del small.values["census"]
    small.only("fh").write()
    with pytest.raises(InputError, match="needs a survey and a census"):
        lab(small.values, small.folder, population="model")
    found = lab(small.values, small.folder, samples=2, population="spain", replicates=0)
    assert found.areas["area"].nunique() == 52
    assert "not with your data" in str(found.notices[1])


@pytest.mark.thorough
def test_the_command_gives_the_same_numbers_with_any_number_of_workers(whole, tmp_path):
    whole.only("fh")
    done = sae_atlas(
        "simulate", whole.write(), "--samples", "40", "--replicates", "0", "--workers", "2", "--out", tmp_path / "out"
    )
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "out" / "simulation.csv", dtype={"area": str})
    alone = lab(whole.values, whole.folder, samples=40, replicates=0).areas
    columns = ["estimator", "indicator", "area", "bias", "rmse", "coverage"]
    pd.testing.assert_frame_equal(table[columns], alone[columns], check_dtype=False, rtol=1e-9)
