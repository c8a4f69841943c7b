"""A multidimensional poverty index, from its keys to its larger areas."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special

from benchmarks.multidimensional import accuracy, true_values
from sae_core.problems import InputError
from sae_core.simulation.deprivations import DEPRIVATIONS, clustered_sample, deprived_population
from sae_core.study.schema import parse_study
from sae_core.unit_level.index_prediction import _leaves
from sae_core.unit_level.logistic import LogisticModel
from sae_core.unit_level.logistic_chain import LogisticChain
from tests.small_study import SmallStudy, notices, rows

COLUMNS = list(DEPRIVATIONS)[:4]
CONTRIBUTIONS = [f"mpi_contribution_{column}" for column in COLUMNS]
OPTIONS = {
    "direct": {},
    "combined": {},
    "fay_herriot": {"covariates": ["rural_share"], "replicates": 20},
    "logistic": {"covariates": ["schooling", "rural"], "replicates": 20},
}


@pytest.fixture
def study(tmp_path):
    rng, small = np.random.default_rng(5), SmallStudy(tmp_path)
    people = deprived_population([300 + 25 * area for area in range(24)], 4, rng)
    people["income"] = np.exp(7 - 0.2 * people[COLUMNS].sum(axis=1) + rng.normal(0, 0.5, len(people))).round(2)
    survey = clustered_sample(people, [0, 0] + [6] * 22, 8, rng)
    small.survey = survey.assign(weight=survey["weight"] * rng.uniform(0.7, 1.3, len(survey)))
    small.people, small.census = people, people.drop(columns=["cluster", "income", *COLUMNS[1::2]])
    small.areas = people.groupby("area")["rural"].agg(rural_share="mean", people="size").reset_index()
    small.values = {
        "format": 1,
        "levels": ["national"],
        "survey": {"file": "survey.csv", "area": "area", "weight": "weight", "stratum": "area", "psu": "cluster"},
        "target": {"deprivations": COLUMNS, "deprivation_cutoff": 0.5},
        "areas": {"file": "areas.csv", "area": "area", "population": "people"},
        "census": {"file": "census.csv", "area": "area"},
    }
    return small


def ran(study, method, **options):
    study.values["estimator"] = [{"name": method, "method": method, **OPTIONS[method], **options}]
    return study.run()


def estimates(finished, level="area"):
    return pd.DataFrame({name: table["estimate"] for name, table in finished.estimators[0].levels[level].items()})


def test_direct_estimates_equal_their_definitions_and_a_textbook_variance(study):
    # In floating point 0.1 + 0.7 is less than 0.8, and such a person is poor all the same.
    weights = {COLUMNS[3]: 7, COLUMNS[0]: 1, COLUMNS[1]: 1, COLUMNS[2]: 1}
    study.values["target"] |= {
        "column": "income",
        "poverty_line": 900,
        "deprivation_weights": weights,
        "deprivation_cutoff": 0.8,
    }
    finished, survey = ran(study, "direct"), study.survey
    points = sum(weight * survey[column].astype(int) for column, weight in weights.items())
    poor, everyone = (points >= 8) * 1.0, pd.Series(1.0, survey.index)
    ratios = {
        "mpi_headcount": (poor, everyone),
        "mpi_intensity": (poor * points / 10, poor),
        "mpi": (poor * points / 10, everyone),
        "poor_both_ways": (poor * (survey["income"] < 900), everyone),
        **{f"mpi_contribution_{c}": (poor * w * survey[c], poor * points) for c, w in weights.items()},
    }
    compared = 0
    for name, (top, bottom) in ratios.items():
        for area, own in rows(finished, "direct", name).drop("national").iterrows():
            weight = survey["weight"] * (survey["area"] == int(area))
            ratio = (weight @ top) / (weight @ bottom)
            totals = (weight * (top - ratio * bottom))[weight > 0].groupby(survey["cluster"]).sum()
            variance = len(totals) * totals.var() / (weight @ bottom) ** 2
            assert own["estimate"] == pytest.approx(ratio, abs=1e-12)
            if variance > 1e-15:
                compared += 1
                assert own["mse"] == pytest.approx(variance, rel=1e-9)
    assert compared > 140


@pytest.mark.parametrize("method", ["combined", "fay_herriot", "logistic"])
@pytest.mark.parametrize("benchmark", ["none", "national"])
def test_ratios_add_up_by_their_own_denominators(study, method, benchmark):
    finished = ran(study, method, benchmark=benchmark)
    areas, whole = estimates(finished), estimates(finished, "national").iloc[0]
    people = study.areas["people"].to_numpy()
    assert len(areas.dropna()) == 24
    assert areas[CONTRIBUTIONS].sum(axis=1).to_numpy() == pytest.approx(1)
    assert whole[CONTRIBUTIONS].sum() == pytest.approx(1)
    assert (areas["mpi_intensity"] >= 0.5).all()
    poor = people * areas["mpi_headcount"]
    assert whole["mpi_intensity"] == pytest.approx(np.average(areas["mpi_intensity"], weights=poor))
    assert whole[CONTRIBUTIONS[0]] == pytest.approx(np.average(areas[CONTRIBUTIONS[0]], weights=people * areas["mpi"]))
    exact = method == "logistic" and benchmark == "none"
    assert whole["mpi"] == pytest.approx(whole["mpi_headcount"] * whole["mpi_intensity"], rel=1e-9 if exact else 0.03)


@pytest.mark.parametrize("method", ["combined", "fay_herriot"])
def test_separately_modelled_contributions_add_up_to_the_surveys(study, method):
    survey = study.survey
    parts = survey[COLUMNS].mul(survey["weight"] * (survey[COLUMNS].sum(axis=1) >= 2), axis=0).sum()
    whole = estimates(ran(study, method), "national").iloc[0]
    assert whole[CONTRIBUTIONS].to_numpy() == pytest.approx((parts / parts.sum()).to_numpy())


def test_a_census_that_is_brought_up_to_date_moves_the_index(study):
    rural = study.census[study.census["rural"] == 1]
    current = estimates(ran(study, "logistic"), "national")["mpi_headcount"].item()
    study.census = pd.concat([study.census, rural, rural])
    old = estimates(ran(study, "logistic"), "national")["mpi_headcount"].item()
    study.values["census"]["update"] = ["rural"]
    new = estimates(ran(study, "logistic"), "national")["mpi_headcount"].item()
    assert abs(new - current) < abs(old - current) / 2


def test_logistic_gives_joint_poverty_below_the_headcount_and_near_the_truth(study):
    study.values["target"] |= {"column": "income", "poverty_line": [900, 600]}
    areas, people = estimates(ran(study, "logistic")), study.people
    assert (areas["poor_both_ways@600"] < areas["poor_both_ways"]).all()
    assert (areas["poor_both_ways"] < areas["mpi_headcount"]).all()
    truth = ((people[COLUMNS].sum(axis=1) >= 2) & (people["income"] < 900)).mean()
    assert np.average(areas["poor_both_ways"], weights=study.areas["people"]) == pytest.approx(truth, abs=0.025)


def test_a_census_with_every_deprivation_is_counted(study):
    study.census = study.people.drop(columns=["cluster", "income"])
    study.values["target"]["deprivation_cutoff"] = 1 / 3
    areas = estimates(ran(study, "logistic"))
    assert areas.to_numpy() == pytest.approx(true_values(study.people).loc[areas.index, areas.columns].to_numpy())


@pytest.mark.parametrize("method", OPTIONS)
def test_deprivations_that_nobody_has_or_that_follow_from_others_stop_nothing(study, method):
    study.survey[COLUMNS[1]], study.survey[COLUMNS[3]] = 0, study.survey[COLUMNS[0]] | study.survey[COLUMNS[2]]
    finished = ran(study, method)
    whole = estimates(finished, "national").iloc[0]
    assert whole["mpi_headcount"] == pytest.approx((study.people[COLUMNS[::2]].sum(axis=1) > 0).mean(), abs=0.04)
    assert whole.get(CONTRIBUTIONS[1], 0) < 0.01
    assert all(model.summary.converged for model in finished.estimators[0].output.models)


def test_one_outcome_is_the_logistic_mixed_model():
    rng, area = np.random.default_rng(1), np.repeat(np.arange(80), 60)
    x = np.column_stack([np.ones(len(area)), rng.normal(5, 2, len(area))])
    y = (rng.random(len(area)) < special.expit(x @ [-4, 0.5] + rng.normal(0, 0.8, 80)[area])) * 1.0
    exact = LogisticModel(x, area, ["one", "x"]).fit(y)
    found = LogisticChain(x, y[:, None], area, np.arange(len(area))).parameters
    assert found.coefficients[0, :2] == pytest.approx(exact.coefficients, rel=0.01)
    assert found.sigma[0, 0] == pytest.approx(exact.sigma2_u, rel=0.06)
    assert found.effects[:, 0] == pytest.approx(np.sum(exact.nodes * exact.shares, axis=0), abs=0.04)


def test_the_tree_gives_each_pattern_the_product_of_its_chances():
    logits, gamma = np.array([[-1.0, 0.5, -0.3]]), np.array([[0, 0, 0], [1.2, 0, 0], [-0.4, 0.9, 0]])
    _, outcomes, mass = _leaves(logits, gamma, np.ones(1), np.random.default_rng(0))
    found = dict(zip(map(tuple, outcomes.T), mass, strict=True))
    for pattern in itertools.product((0, 1), repeat=3):
        chances = special.expit(logits[0] + gamma @ pattern)
        assert found[pattern] == pytest.approx(np.prod(np.where(pattern, chances, 1 - chances)))


@pytest.mark.thorough
def test_with_dependent_deprivations_logistic_beats_direct_with_little_bias_and_covers(tmp_path):
    scores = accuracy(tmp_path, ["direct", "logistic"], populations=16, replicates=100)
    model, direct = scores.xs("logistic", level="method"), scores.xs("direct", level="method")
    assert (model["rmse"] < 0.5 * direct["rmse"]).all()
    assert (model["relative_bias"].abs() < 0.02).all()
    assert model["coverage"].between(0.92, 0.97).all(), model


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"deprivation_cutoff": 33}, "write 0.25"),
        ({"deprivation_cutoff": None}, "deprivation_cutoff must be"),
        ({"deprivation_weights": [1, 2]}, "one weight for each"),
        ({"deprivation_weights": dict.fromkeys("abcd", 1)}, "one weight for each"),
        ({"deprivation_weights": [1, 1, 1, 0]}, "> 0"),
        ({"deprivations": COLUMNS[:1]}, "from 2 to"),
        ({"deprivations": COLUMNS + COLUMNS[:1]}, "listed twice"),
        ({"indicators": ["mpi", "gini"]}, "target.column is missing"),
    ],
)
def test_faulty_keys_are_explained(study, keys, said):
    study.values["target"] |= keys
    with pytest.raises(InputError, match=said):
        parse_study(study.values)


@pytest.mark.parametrize("table", ["survey", "census"])
def test_a_deprivation_that_is_not_0_or_1_is_refused(study, table):
    getattr(study, table).loc[3, COLUMNS[0]] = 2
    with pytest.raises(InputError, match=rf"{table}\.csv.*{COLUMNS[0]}.*must be 1"):
        ran(study, "logistic")


def test_a_cutoff_that_was_rounded_up_is_pointed_out(study):
    study.values["target"] = {"deprivations": COLUMNS[:3], "deprivation_cutoff": 0.67}
    assert "66.667%" in notices(ran(study, "direct"))["cutoff_just_missed"]


@pytest.mark.parametrize("weights", [[0.17, 0.17, 0.34, 0.34], [17, 17, 34, 34]])
def test_weights_that_reach_the_cutoff_only_as_written_are_pointed_out(study, weights):
    study.values["target"] |= {"deprivation_weights": weights, "deprivation_cutoff": 0.34}
    assert "33.333%" in notices(ran(study, "direct"))["cutoff_just_missed"]


def test_the_share_without_a_target_counts_the_gaps_in_every_deprivation(study):
    survey = study.survey
    for position, column in enumerate(COLUMNS):
        survey[column] = survey[column].astype(float).mask(survey.index % 8 == position)
    expected = np.average(survey.index % 8 < 4, weights=survey["weight"])
    assert ran(study, "direct").data.survey.share_without_target == pytest.approx(expected)


def test_a_sample_with_every_deprivation_is_not_counted_as_a_census(study):
    study.census = study.people.drop(columns="income").iloc[::10].assign(w=10)
    study.values["census"]["weight"] = "w"
    with pytest.raises(InputError, match="Use it as the survey"):
        ran(study, "logistic")


def test_a_given_headcount_needs_a_given_index(study):
    given = {"mpi_headcount": {"national": 0.13}}
    with pytest.raises(InputError, match="Give both"):
        ran(study, "direct", benchmark="national", benchmark_values=given)
    finished = ran(study, "direct", benchmark="national", benchmark_values=given | {"mpi": {"national": 0.08}})
    assert estimates(finished, "national")[["mpi_headcount", "mpi"]].iloc[0].tolist() == pytest.approx([0.13, 0.08])


def test_an_area_with_nobody_poor_leaves_no_gap_in_the_intensity(study):
    study.census = study.people.drop(columns=["cluster", "income"])
    study.census.loc[study.census["area"] == study.census["area"].iloc[0], COLUMNS] = 0
    finished, score = ran(study, "logistic"), study.census[COLUMNS].mean(axis=1)
    assert estimates(finished, "national")["mpi_intensity"].item() == pytest.approx(score[score >= 0.5].mean())
    assert "partly_added_up" not in notices(finished)


def test_a_larger_survey_adds_its_sampling_variance_to_the_intensity(study):
    study.values["target"]["indicators"], study.values["levels"] = ["mpi_intensity"], []
    study.census = everyone = study.people.drop(columns=["cluster", "income", COLUMNS[3]])
    exact = ran(study, "logistic", replicates=40, context=False).estimates
    study.values["census"]["weight"], added, squares = "w", 0, 0
    for seed in range(4):
        sample = everyone.groupby("area").sample(60, replace=True, random_state=seed)
        study.census = sample.assign(w=sample["area"].map(everyone["area"].value_counts()) / 60)
        found = ran(study, "logistic", replicates=40, context=False).estimates
        added += (found["mse"] - exact["mse"]).sum()
        squares += ((found["estimate"] - exact["estimate"]) ** 2).sum()
    assert added == pytest.approx(squares, rel=0.35)


@pytest.mark.parametrize("method", ["logistic", "combined"])
def test_a_benchmarked_country_has_the_error_of_its_unequal_weights(study, method):
    study.survey["weight"] *= np.exp(np.random.default_rng(1).normal(size=len(study.survey)))
    more = {"replicates": 200} if method == "logistic" else {}
    model, survey = (
        finished.estimators[0].levels["national"]["mpi_headcount"].iloc[0]
        for finished in (ran(study, method, benchmark="national", **more), ran(study, "direct"))
    )
    assert np.sqrt(model["mse"]) == pytest.approx(np.sqrt(survey["mse"]), rel=0.25)
