import numpy as np
import pytest

from benchmarks import pipeline
from sae_core.study.models_json import models_document
from tests.small_study import notices
from tests.study.official import DIRECT, EB, FH, close, mean_by, table

RULES = ["ratio", "difference", "mse_weighted"]
OTHERS = [
    {"name": name, "method": name, "factors": ["zone"]} for name in ("greg", "calibration", "synthetic", "composite")
]
REGIONAL = {"benchmark": "region"}


def in_range(found, upper=np.inf):
    found = found.dropna(subset="mse")
    assert ((found["lower"] >= 0) & (found["lower"] <= found["estimate"])).all()
    assert ((found["estimate"] <= found["upper"]) & (found["upper"] <= upper)).all()


def by_region(office, found, people=None):
    people = office.column("people") if people is None else people
    return mean_by(found["estimate"], people[found.index], office.column("region"))


@pytest.mark.parametrize(("rule", "indicator"), list(zip(RULES, ["total", "poverty_rate", "mean"], strict=True)))
def test_every_method_adds_up_to_the_surveys_regions(office, rule, indicator):
    estimators = [{**block, **REGIONAL, "benchmark_method": rule} for block in (DIRECT, FH, EB, *OTHERS)]
    finished = office.using(*estimators, census=True, target={"indicators": [indicator]}).run()
    values = office.survey["poor" if indicator == "poverty_rate" else "income"]
    weights, region = office.survey["weight"], office.of_rows("region")
    for name in (block["name"] for block in estimators):
        found = table(finished, name, indicator)
        if indicator == "total":
            people = office.column("people")[found.index].groupby(office.column("region")).sum()
            close(found["estimate"].groupby(office.column("region")).sum(), mean_by(values, weights, region) * people)
        else:
            close(by_region(office, found), mean_by(values, weights, region))
        in_range(found, 1 if indicator == "poverty_rate" else np.inf)
        before = name in ("direct", "greg", "calibration")
        assert set(found["mse_stage"].dropna()) == {"before_benchmarking" if before else "after_benchmarking"}
    assert "mse_before_benchmarking" in notices(finished)


def test_each_rule_shares_the_gap_in_its_own_way(office):
    model = {**FH, "mse": "analytical"}
    rules = [{**model, "name": rule, "benchmark": "national", "benchmark_method": rule} for rule in RULES]
    finished = office.using(model, *rules, target={"indicators": ["mean"]}).run()
    before, shares = table(finished, "fh", "mean"), office.column("people") / office.column("people").sum()
    gap = np.average(office.survey["income"], weights=office.survey["weight"]) - shares @ before["estimate"]
    for rule, moves in zip(RULES, (before["estimate"], shares**0, before["mse"]), strict=True):
        found = table(finished, rule, "mean")
        close(found["estimate"], before["estimate"] + gap * moves / (shares @ moves))
        close(found["benchmark_factor"], found["estimate"] / before["estimate"])
        close(found["mse"], before["mse"])
        assert set(found["mse_stage"]) == {"before_benchmarking"}
    assert "large_benchmark_factor" not in notices(finished)


@pytest.mark.parametrize("rule", RULES)
def test_given_values_and_totals_are_met_and_rates_stay_in_range(office, rule):
    given = {
        "benchmark_values": {"poverty_rate": {"R0": 0.01, "R1": 0.97}, "mean": {"R0": 900.0}, "total": {"R1": 2e6}},
        "benchmark_totals": {"poverty_rate": {"R3": 300.0}, "mean": {"R3": 2e6}, "total": {"R2": 3e6}},
    }
    office.using({**FH, **REGIONAL, **given, "benchmark_method": rule}, levels=["region"])
    finished = office.using(target={"indicators": ["poverty_rate", "mean", "total"]}).run()
    last, survey = office.areas["people"][24:].sum(), office.survey[640:960]
    rates = [0.01, 0.97, np.average(survey["poor"], weights=survey["weight"]), 300 / last]
    close(by_region(office, table(finished, "fh")), rates)
    in_range(table(finished, "fh"), 1)
    close(by_region(office, table(finished, "fh", "mean"))[["R0", "R3"]], [900, 2e6 / last])
    close(table(finished, "fh", "total", "region")["estimate"][["R1", "R2", "R3"]], [2e6, 3e6, 2e6])
    assert (table(finished, "fh", level="region")["mse"] == 0).tolist() == [True, True, False, True]
    assert any("R1 (×" in str(notice) for notice in finished.notices() if notice.code == "large_benchmark_factor")
    assert [unit["given"] for unit in models_document(finished)["benchmarks"][0]["units"]] == [True, True, False, True]


def test_a_given_total_is_not_squeezed_into_the_areas_that_have_an_estimate(office):
    office.using({**DIRECT, **REGIONAL, "benchmark_totals": {"poverty_rate": {"R3": 300.0}}})
    finished = office.run()
    close(by_region(office, table(finished, "direct"))["R3"], 300 / office.areas["people"][24:].sum())
    assert "Área 31" in notices(finished)["benchmark_covers_more"]


def test_a_ratio_adds_up_by_its_denominators(office):
    office.values["target"] = {"column": "poor", "denominator": "active"}
    finished = office.using({**FH, **REGIONAL}, {**DIRECT, **REGIONAL}, levels=["region"]).run()
    survey, w = office.survey, office.survey["weight"]
    active = mean_by(survey["active"], w, survey["code"]).reindex(office.areas["code"])
    bases = office.column("people") * active.fillna(np.average(survey["active"], weights=w))
    expected = mean_by(survey["poor"], w * survey["active"], office.of_rows("region"))
    for name in ("fh", "direct"):
        close(by_region(office, table(finished, name, "ratio"), bases), expected)
        close(table(finished, name, "ratio", "region")["estimate"], expected)
        in_range(table(finished, name, "ratio"), 1)


def test_a_benchmarked_count_stays_below_the_population(office):
    office.values["target"] = {"column": "poor", "indicators": ["total"]}
    office.using({**FH, "benchmark": "national", "benchmark_totals": {"total": {"national": 5500.0}}})
    found = table(office.run(), "fh", "total")
    close(found["estimate"].sum(), 5500)
    assert (found["upper"] <= office.column("people")).all()


def test_a_region_with_no_sample_and_an_indicator_that_does_not_add_up_are_left_alone(office):
    office.areas.loc[30:, "region"] = "R4"
    office.using({**FH, "name": "plain"}, {**FH, **REGIONAL}, target={"indicators": ["poverty_rate", "gini"]})
    finished = office.run()
    close(table(finished, "fh")["estimate"][30:], table(finished, "plain")["estimate"])
    close(table(finished, "fh", "gini")["estimate"], table(finished, "plain", "gini")["estimate"])
    said = " ".join(str(notice) for notice in finished.notices() if notice.code == "not_benchmarked")
    assert "R4" in said
    assert "Gini" in said


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"benchmark_values": {"poverty_rate": {"R9": 0.2}}}, "names “R9”"),
        ({"benchmark_values": {"poverty_rate": {"R0": 20.0}}}, "Write rates as fractions"),
        ({"benchmark_values": {"mean": {"R0": 20.0}}}, "does not estimate"),
        ({"benchmark_values": {"poverty_rate": {"R0": 0.2}}, "benchmark_totals": {"poverty_rate": {"R0": 9}}}, "both"),
        ({"benchmark_values": {"poverty_rate": {"R0": 0.2}}, "benchmark": "none"}, "need their level"),
        ({"benchmark_method": "mse_weighted", "mse": "none"}, "needs an MSE"),
    ],
)
def test_faults_in_the_benchmarks(office, keys, message):
    office.using({**FH, **REGIONAL, **keys}).refuses(message)


@pytest.mark.thorough
def test_benchmarked_intervals_cover_on_data_from_the_model():
    found = pipeline.fay_herriot("arcsine", samples=20, intervals=["wald"], brief=True)
    assert found.xs("area", level=1)["coverage"].between(0.92, 0.97).all()
    assert found.xs("province", level=1)["mse_ratio"].between(0.75, 1.33).all()
