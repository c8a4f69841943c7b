"""Groups that several columns form, and one area model for all of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from sae_core.post_estimation.cross_validation import assign_folds, cross_validate
from sae_core.post_estimation.held_out_psus import held_out_gains
from tests.shared import real_file
from tests.small_study import notices, run_values
from tests.study.official import DIRECT, EB, FH, close, table
from tests.study.test_real_area_family import EPA

BY = ["sex", "born"]
GROUPS = ["f & abroad", "f & here", "m & abroad", "m & here"]


@pytest.fixture
def crossed(office):
    for rows in (office.survey, office.census):
        rows["born"] = np.where(rows.index % 3 == 0, "abroad", "here")
    return office.using(target={"by": BY})


def split_areas(office, column, **shares):
    office.areas = pd.concat(
        office.areas.assign(**{column: label}, people=office.areas["people"] * share) for label, share in shares.items()
    )


def test_crossed_columns_equal_one_column_of_their_combinations(crossed):
    split_areas(crossed, "sex", f=0.6, m=0.4, both=1.0)
    split_areas(crossed, "born", abroad=0.25, here=0.75)
    for rows in (crossed.survey, crossed.census, crossed.areas):
        rows["cell"] = rows["sex"] + " & " + rows["born"]
    indicators = ["poverty_rate", "number_of_poor"]
    crossed.using(DIRECT, FH, EB, census=True, levels=["region"], target={"indicators": indicators})
    several, single = crossed.run(), crossed.using(target={"by": "cell"}).run()
    assert list(several.data.groups) == GROUPS
    assert several.data.groups["f & here"].group_title == "f · here"
    close(several.data.population, single.data.population)
    pd.testing.assert_frame_equal(several.estimates, single.estimates)


def test_a_list_of_one_column_is_that_column(office):
    listed, named = (office.using(FH, target={"by": by}).run().estimates for by in (["sex"], "sex"))
    pd.testing.assert_frame_equal(listed, named, check_exact=True)


def test_the_census_splits_what_the_areas_table_leaves_together(crossed):
    women, census = 0.6 * crossed.column("people"), crossed.census.query("sex == 'f'")
    split_areas(crossed, "sex", f=0.6, m=0.4)
    found = crossed.using(census=True).run().data.groups["f & abroad"].population
    close(found, women * (census["born"] == "abroad").groupby(census["code"]).mean())


def test_no_count_follows_from_tables_that_each_lack_a_column(crossed):
    split_areas(crossed, "sex", f=0.6, m=0.4)
    crossed.census = crossed.census.drop(columns="sex")
    finished = crossed.using(FH, census=True, target={"indicators": ["mean", "total"]}).run()
    assert set(finished.estimates["indicator"]) == {"mean"}
    assert "“sex + born”" in notices(finished)["group_population"]
    crossed.using(EB).refuses("all of these columns in the census")
    crossed.areas["age"] = 50.0 + np.arange(64)
    del crossed.values["census"]
    crossed.using({"method": "greg", "covariates": ["age"]}).refuses("this group needs its own")


def test_a_groups_population_follows_the_surveys_filter(office):
    urban = (office.census["zone"] == "urban") & (office.census["sex"] == "f")
    expected = office.column("people") * urban.groupby(office.census["code"]).mean()
    split_areas(office, "sex", f=0.5, m=0.5)
    office.using(census=True, survey={"keep": [{"column": "zone", "values": ["urban"]}]}, target={"by": "sex"})
    close(office.run().data.groups["f"].population, expected)


def test_a_combination_that_the_survey_lacks_is_named(crossed):
    crossed.survey.loc[crossed.survey["sex"] == "m", "born"] = "here"
    finished = crossed.using(census=True).run()
    assert "m · abroad" in notices(finished)["groups_without_sample"]
    assert len(table(finished, "direct", group="m & here"))


def test_faults_with_crossed_groups(crossed):
    crossed.census.loc[crossed.census["sex"] == "m", "born"] = "here"
    crossed.using(census=True).refuses("census.csv, column “sex \\+ born”: no row is in the group m & abroad")
    crossed.using(target={"by": ["sex", "Sex"]}).refuses("same column twice")
    crossed.using(target={"by": ["sex", "brn"]}).refuses("Did you mean “born”")
    crossed.using(target={"by": ["sex", "code"]}).refuses("groups")


def domains_as_areas(office):
    """The same study without groups, in which each group of each area has a code of its own."""
    survey, areas = office.survey, office.areas
    for rows in (survey, areas):
        rows["cell"] = rows["sex"] + " & " + rows["born"]
        rows["code"] = rows["code"] + "|" + rows["cell"]
    del office.values["target"]["by"]


@pytest.fixture
def domains(crossed):
    split_areas(crossed, "sex", f=0.6, m=0.4)
    split_areas(crossed, "born", abroad=0.25, here=0.75)
    crossed.areas["wealth"] += np.random.default_rng(1).normal(0, 0.3, len(crossed.areas))
    return crossed


def by_domain(finished, column="estimate"):
    rows = finished.estimates
    area = rows["area"] + "|" + rows["group"] if "group" in rows else rows["area"]
    return rows.set_index([area, "indicator"])[column].sort_index()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transformation": "arcsine", "smoothing": "gvf", "selection": "aic", "covariates": []},
        {"method": "multivariate"},
    ],
)
def test_groups_fitted_together_equal_a_plain_fit_of_the_domains_as_areas(domains, options):
    model = {**FH, "mse": "analytical", "replicates": 0, **options}
    domains.using({**model, "groups_together": True}, target={"indicators": ["poverty_rate", "mean"]})
    if "selection" in options:
        domains.using(target={"indicators": ["poverty_rate"]})
    together = domains.run()
    pd.testing.assert_frame_equal(domains.run_again(together.settled_study).estimates, together.estimates)
    domains_as_areas(domains)
    plain = domains.using(
        {**model, "factors": ["cell"], **({"forced": ["cell"]} if "selection" in options else {})}
    ).run()
    assert len(by_domain(together)) == len(by_domain(plain)) >= 4 * 32
    for column in ("estimate", "mse", "lower"):
        close(by_domain(together, column), by_domain(plain, column), 1e-6)


def test_groups_fitted_together_have_the_textbook_eblup(domains):
    model = {**FH, "smoothing": "none", "transformation": "none", "groups_together": True, "replicates": 0}
    finished = domains.using(DIRECT, model, target={"indicators": ["mean"]}).run()
    rows = finished.estimates.set_index(["estimator", "area", "group"])
    direct = rows.loc["direct"].query("mse > 0")
    areas = domains.areas.set_index(["code", domains.areas["sex"] + " & " + domains.areas["born"]])
    x = np.column_stack([pd.get_dummies(direct.index.get_level_values("group")), areas["wealth"][direct.index]])
    y, psi = direct["estimate"].to_numpy(), direct["mse"].to_numpy()

    def fit(variance):
        weights = 1 / (variance + psi)
        information = x.T @ (weights[:, None] * x)
        residuals = y - x @ np.linalg.solve(information, x.T @ (weights * y))
        deviance = np.linalg.slogdet(information)[1] - np.log(weights).sum() + weights @ residuals**2
        return deviance, y - psi * weights * residuals

    reml = optimize.minimize_scalar(lambda variance: fit(variance)[0], bounds=(0, y.var()), method="bounded").x
    close(rows.loc["fh"]["estimate"][direct.index], fit(reml)[1], 1e-5)


def test_spains_provinces_by_sex_by_nationality(tmp_path):
    """The thesis's domains, in the labour-force survey of 2016."""
    rows = pd.read_csv(real_file("spain/epa_2016q4.csv.gz")).query("EDAD5 >= 16")
    rows["foreign"] = 1 * (rows["NAC1"] == 3)
    rows["cell"] = rows["SEXO1"].astype(str) + " & " + rows["foreign"].astype(str)
    rows["domain"] = rows["PROV"].astype(str) + "|" + rows["cell"]
    areas = rows.groupby(["PROV", "SEXO1", "foreign", "cell", "domain"], as_index=False)
    areas.agg(people=("FACTOREL", "sum"), age=("EDAD5", "mean")).to_csv(tmp_path / "areas.csv", index=False)
    rows[["PROV", "SEXO1", "foreign", "domain", "FACTOREL", "NVIVI", "AOI"]].to_csv(tmp_path / "epa.csv", index=False)

    def fitted(area, target, options):
        models = [{"method": "fay_herriot", "transformation": "arcsine"}, {"method": "compositional"}]
        study = {
            "format": 1,
            "survey": {"file": "epa.csv", "area": area, "weight": "FACTOREL", "psu": "NVIVI"},
            "areas": {"file": "areas.csv", "area": area, "population": "people"},
            "target": {**EPA["target"], "indicators": ["unemployment_rate"], **target},
            "estimator": [{**model, "covariates": ["age"], "replicates": 0, **options} for model in models],
        }
        finished = run_values(study, tmp_path)
        return [
            by_domain(replace(finished, estimators=[r for r in finished.estimators if r.name == name]))
            for name in ("fay_herriot", "compositional")
        ]

    together = fitted("PROV", {"by": ["SEXO1", "foreign"]}, {"groups_together": True})
    for found, plain in zip(together, fitted("domain", {}, {"factors": ["cell"]}), strict=True):
        assert len(found) == 52 * 2 * 2
        close(found, plain, 1e-6)


def test_a_model_of_all_groups_is_refitted_whole_when_areas_or_psus_are_left_out(office):
    models = [
        {**FH, "name": name, "groups_together": name == "together", "replicates": 0} for name in ("apart", "together")
    ]
    finished = office.using(*models, target={"by": "sex", "indicators": ["mean"]}).run()
    held_out = cross_validate(finished.study, finished.data, ["together"], "m", None, 2, lambda *_: None)
    folds = assign_folds(finished.data.groups["m"], 2, 1)
    left_out = list(folds.index[folds == 0])
    expected = table(office.using({**models[1], "leave_out": left_out}).run(), "together", "mean", group="m")
    close(held_out.held_out["mean"]["together"]["estimate"].filter(left_out), expected["estimate"], 1e-6)
    gains = held_out_gains(finished.study, finished.data, lambda *_: None)
    assert gains["together", "m", "mean"] != gains["apart", "m", "mean"]


def test_faults_with_groups_fitted_together(domains):
    together = {**FH, "groups_together": True}
    domains.using({**together, "spatial": "sar"}).refuses("Fit each group by itself")
    domains.using({**together, "covariates": ["welth"]}).refuses("Did you mean “wealth”", when_checked=True)
    domains.survey.loc[
        (domains.survey["sex"] == "m") & (domains.survey["code"] > domains.survey["code"].min()), "born"
    ] = "here"
    domains.using(together).refuses("m · abroad.*needs at least")
