import numpy as np
import pandas as pd
import pytest

from tests.shared import Case, reference_data
from tests.small_study import run_values
from tests.study.official import DIRECT, EB, FH, close, mean_by, table, variance_of_total

SHAPES = ["median", "quantile_10", "quantile_25", "quantile_75", "quantile_90", "gini", "quintile_share", "theil"]
NEW = [*SHAPES, "sen", "relative_median_gap", "fuzzy_monetary", "fuzzy_supplementary"]
UNITS = {"covariates": ["age"], "factors": ["zone"]}


def linearised(survey, numerator, denominator=1):
    """Of the first area's ratio."""
    w = survey["weight"] * (survey["code"] == "01")
    base = (w * denominator).sum()
    return w * (numerator - (w @ numerator) / base * denominator) / base


def first_variance(office, indicator="poverty_rate"):
    return table(office.run(), "direct", indicator)["mse"]["01"]


@pytest.mark.parametrize("column", [50, 0.4])
def test_a_finite_population_correction_is_a_count_or_a_share(office, column):
    survey = office.survey = office.survey.assign(frame=column)
    expected = variance_of_total(survey, linearised(survey, survey["poor"]), 0.4)
    close(first_variance(office.using(survey={"fpc": "frame"})), expected)


def test_a_second_stage_adds_its_own_variance(office):
    survey = office.survey = office.survey.assign(psus=50, homes=8)
    z = linearised(survey, survey["poor"])
    expected = variance_of_total(survey, z, 0.4) + 0.4 * (4 * 0.5 * z.groupby(survey["psu"]).var()).sum()
    close(first_variance(office.using(survey={"fpc": ["psus", "homes"]})), expected)


def test_the_jackknife_drops_one_psu_at_a_time(office):
    first = office.survey[:40]
    rates = [np.average(first["poor"], weights=first["weight"] * (first["psu"] != psu)) for psu in range(20)]
    expected = 19 / 20 * np.sum((np.array(rates) - np.average(first["poor"], weights=first["weight"])) ** 2)
    close(first_variance(office.using(survey={"variance": "jackknife"})), expected)


@pytest.mark.parametrize("form", ["fay", "brr"])
def test_balanced_replicates_of_a_total_equal_linearisation_with_two_psus_a_stratum(office, form):
    survey = office.survey = office.survey.assign(stratum=office.survey["psu"] // 2)
    expected = variance_of_total(survey, survey["weight"] * survey["income"] * (survey["code"] == "01"))
    office.using(survey={"variance": form}, target={"indicators": ["total"]})
    close(first_variance(office, "total"), expected)


@pytest.mark.parametrize(
    ("keys", "scale"),
    [
        ({"variance": "bootstrap"}, 1 / 11),
        ({"variance": "fay", "fay_rho": 0.3}, 1 / 12 / 0.49),
        ({"variance": "successive_difference"}, 4 / 12),
        ({"variance": "jackknife"}, 11 / 12),
        ({"replicate_scale": 0.2}, 0.2),
    ],
)
def test_supplied_replicate_weights(office, rng, keys, scale):
    survey = office.survey.assign(size=1 + office.survey["age"] % 3)
    replicates = pd.DataFrame(rng.uniform(2, 8, (1200, 12)).round(2)).add_prefix("rw")
    office.survey = survey.join(replicates)
    rates = [mean_by(survey["poor"], w * survey["size"], survey["code"]) for _, w in replicates.items()]
    whole = mean_by(survey["poor"], survey["weight"] * survey["size"], survey["code"])
    found = table(office.using(survey={"replicate_weights": "rw", "size": "size", **keys}).run(), "direct")
    close(found["mse"].dropna(), scale * sum((rate - whole) ** 2 for rate in rates))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fpc": "age"}, "varies within a stratum"),
        ({"fpc": "few"}, "smaller than the number of units"),
        ({"variance": "bootstrap"}, "own replicate weights"),
        ({"replicate_weights": "rw"}, "how the replicate weights were made"),
        ({"replicate_weights": "rw", "variance": "brr"}, "fewer than two"),
        ({"replicate_weights": ["weight", "income"], "variance": "brr"}, "must include the weight"),
        ({"replicate_weights": ["weight", "few"], "replicate_scale": [1.0]}, "one for each of the 2"),
        ({"variance": "poisson", "fpc": "few"}, "no finite-population correction"),
    ],
)
def test_faults_in_the_design(office, keys, message):
    office.survey["few"] = 3
    office.using(survey=keys).refuses(message)


def test_horvitz_thompson_divides_by_the_population_and_takes_molinas_variance(office):
    survey, people = office.survey, office.column("people")
    del office.values["survey"]["stratum"], office.values["survey"]["psu"]
    finished = office.using({**DIRECT, "form": "horvitz_thompson"}, levels=["region"]).run()
    w, found = survey["weight"], table(finished, "direct")
    close(found["estimate"], (w * survey["poor"]).groupby(survey["code"]).sum() / people)
    close(found["mse"].dropna(), (w * (w - 1) * survey["poor"]).groupby(survey["code"]).sum() / people**2)
    regions = (w * survey["poor"]).groupby(office.of_rows("region")).sum()
    close(
        table(finished, "direct", level="region")["estimate"], regions / people.groupby(office.column("region")).sum()
    )


def test_horvitz_thompson_leaves_an_area_with_no_population_out_of_its_region(office):
    office.areas["people"] = office.areas["people"].where(office.areas.index != 0)
    found = table(
        office.using({**DIRECT, "form": "horvitz_thompson"}, levels=["region"]).run(), "direct", level="region"
    )
    rest = office.survey[40:320]
    close(found["estimate"]["R0"], rest["weight"] @ rest["poor"] / office.areas["people"][1:8].sum())


def test_a_ratio_and_its_variance(office):
    survey, office.values["target"] = office.survey, {"column": "poor", "denominator": "active"}
    found = table(office.run(), "direct", "ratio")
    close(found["estimate"], mean_by(survey["poor"], survey["weight"] * survey["active"], survey["code"]))
    close(found["mse"]["01"], variance_of_total(survey, linearised(survey, survey["poor"], survey["active"])))


@pytest.mark.thorough
def test_every_indicator_of_the_distribution_by_its_definition(office):
    survey = office.survey = office.survey.assign(no_water=1 * (office.survey["age"] % 5 == 0))
    target = {"indicators": ["poverty_rate", *NEW], "deprivations": ["no_water", "poor"]}
    finished = office.using(DIRECT, FH, EB, census=True, target=target, levels=["national"]).run()
    first = survey[:40].sort_values("income")
    y, w = first["income"].to_numpy(), first["weight"].to_numpy() / first["weight"].sum()

    def quantile(order, rows=y > 0):
        return y[rows][np.cumsum(w[rows]) / w[rows].sum() >= order][0]

    def mean(rows):
        return np.average(y[rows], weights=w[rows])

    def gini(rows):
        return w[rows] @ np.abs(y[rows, None] - y[rows]) @ w[rows] / w[rows].sum() ** 2 / 2 / mean(rows)

    poor, gap = y < 700, 1 - mean(y < 700) / 700
    expected = {f"quantile_{k}": quantile(k / 100) for k in (10, 25, 75, 90)} | {
        "median": quantile(0.5),
        "gini": gini(y > 0),
        "quintile_share": mean(y > quantile(0.8)) / mean(y <= quantile(0.2)),
        "theil": w @ (y / (w @ y) * np.log(y / (w @ y))),
        "sen": w @ poor * (gap + (1 - gap) * gini(poor)),
        "relative_median_gap": 1 - quantile(0.5, poor) / 700,
    }
    close([table(finished, "direct", name)["estimate"]["01"] for name in expected], list(expected.values()))
    for name in NEW[-2:]:
        rate = np.average(survey["poor"], weights=survey["weight"])
        close(table(finished, "direct", name, "national")["estimate"], [rate], 1e-8)
    for name in NEW:
        direct, model = table(finished, "direct", name), table(finished, "fh", name)
        assert ((model["lower"] < model["estimate"]) & (model["estimate"] < model["upper"])).sum() == 32
        assert direct["estimate"].min() < model["estimate"].median() < direct["estimate"].max()
    assert set(finished.estimates.query("estimator == 'eb'")["indicator"]) == {"poverty_rate", *NEW}


def test_eb_refuses_a_study_with_nothing_that_it_can_give(office):
    office.using(EB, census=True, target={"indicators": ["ratio"], "denominator": "weight"}).refuses("only a ratio")


def regression(office):
    x, known = (
        pd.DataFrame({"one": 1.0, "age": rows["age"], "urban": 1.0 * (rows["zone"] == "urban")})
        for rows in (office.survey, office.census)
    )
    weighted = x.T * office.survey["weight"]
    return (
        x,
        known.groupby(office.census["code"]).mean(),
        np.linalg.solve(weighted @ x, weighted @ office.survey["poor"]),
    )


def test_greg_and_calibration_by_their_formulas(office):
    greg = {"method": "greg", **UNITS}
    estimators = [greg, {**greg, "name": "ht", "form": "horvitz_thompson"}, {**greg, "name": "own", "slopes": "own"}]
    calibrated = [
        {"name": kind, "method": "calibration", "distance": kind, "factors": ["zone"]} for kind in ("linear", "raking")
    ]
    finished = office.using(*estimators, *calibrated, census=True).run()
    survey, (x, means, slopes) = office.survey, regression(office)
    w, residuals = survey["weight"], survey["poor"] - x @ slopes
    hajek = means @ slopes + mean_by(residuals, w, survey["code"])
    close(table(finished, "greg")["estimate"], hajek.clip(0, 1))
    close(table(finished, "greg")["mse"]["01"], variance_of_total(survey, linearised(survey, residuals)))
    expanded = (w * residuals).groupby(survey["code"]).sum() / office.column("people")
    close(table(finished, "ht")["estimate"], (means @ slopes + expanded).clip(0, 1))
    own = np.linalg.solve(x[:40].T * w[:40] @ x[:40], x[:40].T * w[:40] @ survey["poor"][:40])
    close(table(finished, "own")["estimate"]["01"], means.loc["01"] @ own)
    cells = mean_by(survey["poor"], w, [survey["code"], survey["zone"]])
    shares = office.census.groupby("code")["zone"].value_counts(normalize=True)
    for kind in ("linear", "raking"):
        close(table(finished, kind)["estimate"], (cells * shares).groupby(level=0).sum(), 1e-8)


def test_synthetic_estimates_by_their_formulas(office):
    survey = office.survey
    finished = office.using(
        {"name": "units", "method": "synthetic", **UNITS},
        {"name": "cells", "method": "synthetic", "model": "post_stratified", "factors": ["zone", "sex"]},
        {"name": "areas", "method": "synthetic", "covariates": ["wealth"]},
        census=True,
        target={"indicators": ["poverty_rate", "mean"]},
    ).run()
    _, means, slopes = regression(office)
    close(table(finished, "units")["estimate"], means @ slopes)
    cells = mean_by(survey["poor"], survey["weight"], [survey["zone"], survey["sex"]]).rename("rate")
    close(
        table(finished, "cells")["estimate"], office.census.join(cells, ["zone", "sex"]).groupby("code")["rate"].mean()
    )
    # Equal sample sizes make the pooled variances equal, and the fit ordinary least squares.
    direct, wealth = mean_by(survey["income"], survey["weight"], survey["code"]), office.column("wealth")
    close(table(finished, "areas", "mean")["estimate"], np.polyval(np.polyfit(wealth[:30], direct, 1), wealth))
    assert set(finished.estimates["source"]) == {"synthetic"}
    assert "publish" not in set(finished.estimates["quality"])


def test_composites_blend_the_direct_and_the_synthetic_estimate(office):
    kinds = ["optimal", "common_weight", "sample_size"]
    composites = [{"name": kind, "method": "composite", "weight": kind, **UNITS} for kind in kinds]
    finished = office.using(DIRECT, {"method": "synthetic", **UNITS}, *composites, census=True).run()
    direct, synthetic = table(finished, "direct"), table(finished, "synthetic")["estimate"]
    weights = {kind: table(finished, kind)["direct_weight"] for kind in kinds}
    for kind, weight in weights.items():
        own = direct["estimate"].reindex(weight.index, fill_value=0)
        close(table(finished, kind)["estimate"], weight * own + (1 - weight) * synthetic)
        assert table(finished, kind)["source"].tolist() == ["model"] * 30 + ["synthetic"] * 2
    expanded = office.survey.groupby("code")["weight"].sum()
    close(weights["sample_size"][:30], (expanded / office.column("people")).clip(upper=1))
    distance = ((synthetic - direct["estimate"]) ** 2)[direct["mse"].dropna().index].sum()
    close(weights["common_weight"][:30], np.full(30, 1 - direct["mse"].sum() / distance))
    assert weights["optimal"][:30].between(0.1, 0.9).all()


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        ({"method": "calibration", "covariates": ["wealth"]}, "only covariates of the person"),
        ({"method": "greg", "covariates": ["psu"]}, "psu"),
        ({"method": "synthetic", "model": "post_stratified", "covariates": ["age"]}, "Post-strata are made of"),
        ({"method": "synthetic", "model": "area_regression", "covariates": ["age"]}, "no column “age”"),
    ],
)
def test_faults_in_the_covariates(office, estimator, message):
    office.using(estimator, census=True).refuses(message, when_checked=True)


def test_post_stratified_and_sample_size_dependent_estimates_equal_those_of_r(tmp_path):
    case, wide = Case("indirect_pssynt_ssd"), reference_data("sizeprovedu.csv").drop(columns="provlab")
    reference_data("incomedata.csv.gz")[["prov", "educ", "income", "weight"]].to_parquet(tmp_path / "survey.parquet")
    reference_data("sizeprov.csv").to_csv(tmp_path / "areas.csv", index=False)
    pd.wide_to_long(wide, "educ", "prov", "level").rename(columns={"educ": "n"}).rename_axis(["prov", "educ"]).to_csv(
        tmp_path / "census.csv"
    )
    cells = {"model": "post_stratified", "form": "horvitz_thompson", "factors": ["educ"]}
    composite = {"method": "composite", "weight": "sample_size", **cells}
    study = {
        "format": 1,
        "survey": {"file": "survey.parquet", "area": "prov", "weight": "weight"},
        "target": {"column": "income", "poverty_line": 6557.143},
        "areas": {"file": "areas.csv", "area": "prov", "population": "Nd"},
        "census": {"file": "census.csv", "area": "prov", "count": "n"},
        "estimator": [{"method": "synthetic", **cells}]
        + [{"name": f"ssd_delta_{delta}", "delta": delta, **composite} for delta in (1, 1.5)],
    }
    finished = run_values(study, tmp_path)
    case.close(table(finished, "synthetic")["estimate"], case["pssynt"]["PsSynthetic"])
    for name in ("ssd_delta_1", "ssd_delta_1.5"):
        case.close(table(finished, name)["estimate"], case[name]["ssd"])
        case.close(table(finished, name)["direct_weight"], case[name]["CompWeight"])
