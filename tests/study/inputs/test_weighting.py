import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from sae_core.study.models_json import models_document
from tests.small_study import notices
from tests.study.official import close, mean_by, table, variance_of_total

CODES = {"outcome": "result", "respondent": [1], "nonrespondent": [2, 3], "ineligible": [4], "unknown": [5]}


def with_fieldwork(office):
    """Those who did not answer have no income and no size."""
    result = np.random.default_rng(1).choice([1, 2, 3, 4, 5], 1200, p=[0.7, 0.1, 0.1, 0.05, 0.05])
    survey = office.survey.assign(result=result, size=1 + office.survey["age"] % 4)
    office.survey = survey.assign(income=survey["income"].where(result == 1), size=survey["size"].where(result == 1))
    return office.using(survey={"size": "size"}, weights=CODES).survey


def passed_on(weights, receives, classes):
    kept = weights * receives
    return kept * weights.groupby(classes).transform("sum") / kept.groupby(classes).transform("sum")


def raked(people, margins):
    for _ in range(200):
        for labels, totals in margins:
            people = people * labels.map(totals) / people.groupby(labels).transform("sum")
    return people


def people_of(finished):
    return pd.Series(finished.data.survey.design.weights)


def test_response_by_class_takes_the_three_steps_in_order(office):
    survey = with_fieldwork(office)
    finished = office.using(weights={"classes": ["region", "zone"]}).run()
    classes, result = [office.of_rows("region"), survey["zone"]], survey["result"]
    eligible = passed_on(survey["weight"], result != 5, classes) * (result != 4)
    people = passed_on(eligible, result == 1, classes) * survey["size"].fillna(0)
    close(table(finished, "direct")["estimate"], mean_by(survey["poor"], people, survey["code"]))
    close(people_of(finished), people)
    steps = pd.DataFrame(models_document(finished)["weights"]["steps"]).set_index("step")
    assert list(steps.index) == ["base", "unknown", "ineligible", "nonresponse"]
    close(steps["sum"], [survey["weight"].sum()] * 2 + [eligible.sum()] * 2)
    close(steps["kish"]["base"], 1200 * (survey["weight"] ** 2).sum() / survey["weight"].sum() ** 2)
    assert "missing_values" not in notices(finished)


@pytest.mark.parametrize("chosen", [{"nonresponse": "propensity"}, {}])
def test_response_by_propensity_divides_by_a_weighted_logit(office, chosen):
    survey = with_fieldwork(office)
    keys = {"propensity_covariates": ["age"], "propensity_factors": ["zone"], **chosen}
    result, x = survey["result"], np.column_stack([np.ones(1200), survey["age"] / 50, survey["zone"] == "urban"])
    eligible = passed_on(survey["weight"], result != 5, np.zeros(1200)) * (result != 4)
    beta = optimize.root(lambda b: x.T @ (eligible * ((result == 1) - special.expit(x @ b))), np.zeros(3), tol=1e-13).x
    expected = eligible * survey["size"].fillna(0) / special.expit(x @ beta)
    close(people_of(office.using(weights=keys).run()), expected, 1e-7)


def test_a_filter_applies_after_the_adjustment_for_response(office):
    survey = with_fieldwork(office)
    everyone = people_of(office.run())
    filtered = office.using(survey={"keep": [{"column": "sex", "values": ["f"]}]}).run()
    close(people_of(filtered), everyone * (survey["sex"] == "f"))


def test_raking_meets_populations_given_totals_and_the_censuss_shares(office):
    survey = office.survey = office.survey.assign(size=1 + office.survey["age"] % 2)
    regions = office.column("people").groupby(office.column("region")).sum()
    sexes = pd.Series({"f": 3000.0, "m": regions.sum() - 3000.0})
    keys = {"calibration": "raking", "population": "region", "margins": ["zone"], "totals": {"sex": sexes.to_dict()}}
    office.census = office.census.drop(columns="sex")
    finished = office.using(census=True, survey={"size": "size"}, weights=keys, target={"by": "sex"}).run()
    zones = office.census["zone"].value_counts(normalize=True) * regions.sum()
    margins = [(office.of_rows("region"), regions), (survey["sex"], sexes), (survey["zone"], zones)]
    people = raked(survey["weight"] * survey["size"], margins)
    close(people_of(finished), people, 1e-8)
    women = mean_by(survey["poor"], people * (survey["sex"] == "f"), survey["code"])
    close(table(finished, "direct", group="f")["estimate"], women, 1e-8)


def test_linear_calibration_gives_the_regression_estimator_and_its_variance(office):
    survey, totals = office.survey, {"zone": {"rural": 3100, "urban": 3000}, "age": 330_000.0}
    office.using(weights={"calibration": "linear", "totals": totals}, target={"indicators": ["total"]})
    found = table(office.using(levels=["national"]).run(), "direct", "total", "national")
    x = np.column_stack([survey["zone"] == "rural", survey["zone"] == "urban", survey["age"]]).astype(float)
    w, y = survey["weight"].to_numpy(), survey["income"].to_numpy()
    calibrated = w * (1 + x @ np.linalg.solve(x.T * w @ x, [3100, 3000, 330_000] - w @ x))
    residuals = y - x @ np.linalg.solve(x.T * w @ x, x.T * w @ y)
    close(found["estimate"], [calibrated @ y], 1e-8)
    close(found["mse"], [variance_of_total(survey, calibrated * residuals)], 1e-8)


def test_bounded_calibration_keeps_its_bounds(office):
    keys = {"calibration": "bounded", "bounds": [0.7, 1.3], "population": "area"}
    people = people_of(office.using(weights=keys).run())
    close(people.groupby(office.survey["code"]).sum(), office.column("people"), 1e-8)
    assert (people / office.survey["weight"]).between(0.7, 1.3).all()


def test_a_filtered_survey_is_calibrated_to_the_filtered_census(office):
    del office.values["areas"]["population"]
    office.using(census=True, survey={"keep": [{"column": "sex", "values": ["f"]}]})
    finished = office.using(weights={"calibration": "raking", "population": "area"}).run()
    close(people_of(finished).groupby(office.survey["code"]).sum(), np.full(30, 100), 1e-8)
    assert "calibration_changes_population" not in notices(finished)


def test_calibrating_women_to_everyone_is_noticed(office):
    office.using(survey={"keep": [{"column": "sex", "values": ["f"]}]})
    finished = office.using(weights={"calibration": "raking", "population": "national"}).run()
    assert "calibration_changes_population" in notices(finished)


def test_potter_trims_each_region_and_zone_at_the_least_mse(office):
    survey = office.survey
    survey["weight"] *= np.random.default_rng(2).lognormal(0, 1.3, 1200).round(3)
    survey["size"] = 1 + survey["age"] % 3
    finished = office.using(survey={"size": "size"}, weights={"trimming": "potter"}).run()
    assert finished.data.survey.weighting.trim_by == ["region", "zone"]
    rows = (office.of_rows("region") == "R2") & (survey["zone"] == "urban")
    before, y, tried = survey["weight"] * survey["size"] * rows, survey["poor"], []
    for constant in [np.inf, *range(40, 0, -1)]:
        cut = survey["weight"].clip(upper=np.sqrt(constant * (survey["weight"][rows] ** 2).mean()))
        shares = cut * survey["size"] * rows / (cut * survey["size"])[rows].sum()
        mse = variance_of_total(survey, shares * (y - shares @ y)) + (shares @ y - before @ y / before.sum()) ** 2
        tried.append((mse, shares * before.sum()))
    best = min(tried, key=lambda pair: pair[0])[1]
    assert not np.allclose(best, before)
    close(people_of(finished)[rows], best[rows])


def test_trimming_to_limits_keeps_the_number_of_people(office):
    survey = office.survey = office.survey.assign(size=1 + office.survey["age"] % 3)
    keys = {"trimming": "limits", "trim_limits": [4.5, 5.2]}
    people = people_of(office.using(survey={"size": "size"}, weights=keys).run())
    close(people.sum(), survey["weight"] @ survey["size"])
    close((people / survey["size"]).max(), 5.2)
    assert (people / survey["size"]).min() >= 4.5 - 1e-12


@pytest.mark.parametrize(
    "keys", [{"population": "region"}, {"margins": ["zone"]}, {"respondent": [1]}, {"trim_limits": [1, 5]}]
)
def test_keys_of_a_step_that_is_off_are_not_ignored_in_silence(office, keys):
    assert next(iter(keys)) in notices(office.using(weights=keys).run())["weight_keys_unused"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"unknown": []}, "column “result”, row.*listed once"),
        ({"unknown": [5, 1]}, "listed once"),
        ({"respondent": []}, "Say which codes"),
        ({"outcome": "resul"}, "Did you mean “result”"),
        ({"classes": ["result"]}, "nobody can take over"),
        ({"classes": ["size"]}, "column “size”.*missing"),
        ({"nonresponse": "propensity"}, "need covariates"),
        ({"nonresponse": "propensity", "propensity_factors": ["result"]}, "no unit like this one answered"),
        ({"calibration": "raking"}, "It needs totals"),
        ({"calibration": "raking", "margins": ["zone"]}, "no totals of “zone”"),
        ({"calibration": "raking", "totals": {"zone": {"rural": 9}}}, "urban"),
        ({"calibration": "raking", "totals": {"zone": {}}}, "a sample and no total"),
        ({"calibration": "raking", "totals": {"zone": 9}}, "not a number"),
        ({"calibration": "raking", "totals": {"age": -9}}, "No weights of this kind"),
        ({"calibration": "raking", "population": "region", "totals": {"sex": {"f": 1, "m": 1}}}, "Make them agree"),
        ({"calibration": "bounded", "bounds": [0.99, 1.01], "population": "area"}, "widen the bounds"),
        ({"bounds": [1.1, 2]}, "either side of 1"),
        ({"trimming": "limits"}, "needs trim_limits"),
        ({"trimming": "limits", "trim_limits": [1, 2]}, "cannot keep their sum"),
        ({"trimming": "potter", "trim_by": ["zon"]}, "Did you mean “zone”"),
    ],
)
def test_faults_in_the_weight_steps(office, keys, message):
    with_fieldwork(office)
    office.using(weights=keys).refuses(message)


def test_a_region_is_not_calibrated_to_the_population_of_only_some_of_its_areas(office):
    office.areas["people"] = office.areas["people"].where(office.areas.index != 3)
    office.using(weights={"calibration": "raking", "population": "region"}).refuses("no population.*04")
