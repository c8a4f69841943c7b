"""Benchmarks that hold at two levels, or for groups and regions, at once."""

import numpy as np
import pandas as pd
import pytest

from sae_core.study.models_json import models_document
from tests.study.official import DIRECT, FH, close, mean_by, table

BOTH = {**FH, "benchmark": "national", "benchmark_also": "region"}


def with_sexes(office):
    office.census.loc[:2999:3, "sex"] = "f"
    return office.using(census=True, target={"by": "sex", "indicators": ["mean"]})


def stacked(finished, of):
    return np.concatenate([of(result) for result in finished.estimators], axis=-1)


@pytest.mark.parametrize("together", [False, True])
def test_groups_and_regions_hold_at_once_with_the_errors_of_the_textbook_formula(office, together):
    model = {**FH, "groups_together": together, "mse": "bootstrap", "benchmark_method": "difference"}
    plain = with_sexes(office).using({**model, "benchmark": "none"}).run()
    figures = {"R0": 1250.0, "R1": 1200.0, "R2": 1300.0, "R3": 1100.0}
    both = {**model, "benchmark": "national", "benchmark_also": "region"}
    finished = office.using({**both, "benchmark_values": {"mean": figures}}).run()
    people = stacked(plain, lambda result: result.data.population)
    regions, sexes = np.tile(office.column("region"), 2), np.repeat(["f", "m"], 32)
    w = np.vstack([pd.get_dummies(labels).T * people for labels in (sexes, regions)])
    w /= w.sum(axis=1, keepdims=True)
    # The given regions lead, so both sexes' figures from the survey move by one amount.
    survey = mean_by(office.survey["income"], office.survey["weight"], office.survey["sex"]).to_numpy()
    of_sexes, of_regions = (pd.Series(people / people.sum()).groupby(labels).sum() for labels in (sexes, regions))
    targets = np.append(survey + of_regions @ list(figures.values()) - of_sexes @ survey, list(figures.values()))
    gain = (w / people).T @ np.linalg.pinv((w / people) @ w.T, rcond=1e-10)
    before, after = (stacked(run, lambda result: result.tables["mean"]["estimate"]) for run in (plain, finished))
    close(after, before + gain @ (targets - w @ before))

    errors, moved = (
        stacked(run, lambda result: result.output.joint["mean"].draw().errors) for run in (plain, finished)
    )
    assert np.abs(moved @ w[2:].T).max() < 0.01  # a given figure has no error
    np.testing.assert_allclose(moved, errors + (moved - errors) @ w.T @ gain.T, atol=0.01)
    close(stacked(finished, lambda result: result.tables["mean"]["mse"]), np.mean(moved**2, axis=0))
    (second,) = (each for each in models_document(finished)["benchmarks"] if each["level"] == "region")
    close([unit["target"] for unit in second["units"]], list(figures.values()))


def test_the_difference_between_groups_keeps_the_surveys_error(office):
    model = {**BOTH, "replicates": 400, "benchmark_method": "difference"}
    finished = with_sexes(office).using(DIRECT, model, levels=["national"]).run()
    errors = [
        result.output.joint["mean"].draw().errors @ result.data.population / result.data.population.sum()
        for result in finished.estimators[2:]
    ]
    direct = [table(finished, "direct", "mean", "national", sex)["mse"].item() for sex in "fm"]
    assert np.var(errors[0] - errors[1]) == pytest.approx(sum(direct), rel=0.25)


def test_regions_give_way_to_a_given_national_figure(office):
    given = {"benchmark_values": {"poverty_rate": {"national": 0.2, "R0": 0.25}}}
    model = {**FH, "benchmark": "region", "benchmark_also": "national", **given}
    finished = office.using(DIRECT, model, levels=["region", "national"]).run()
    nation, regions = (table(finished, "fh", level=level) for level in ("national", "region"))
    close([nation["estimate"].item(), regions["estimate"]["R0"]], [0.2, 0.25])
    assert nation["mse"].item() == regions["mse"]["R0"] == 0
    factors = (regions["estimate"] / table(finished, "direct", level="region")["estimate"]).drop("R0")
    close(factors, [factors.mean()] * 3)
    assert (regions["mse"].drop("R0") > 0).all()


def test_a_thin_sample_at_the_second_level_is_not_passed_on(office):
    in_last = office.of_rows("region") == "R3"
    office.survey = office.survey[~in_last | (in_last.cumsum() <= 2)]
    alone, both = (with_sexes(office).using({**BOTH, "benchmark_also": also}).run() for also in ("none", "region"))
    assert table(alone, "fh", "mean", group="f")["quality"]["30"] != "suppress"
    assert (table(both, "fh", "mean", group="f")["quality"]["25":] == "suppress").all()


def test_faults_with_two_levels(office):
    office.using({**BOTH, "benchmark": "region"}).refuses("different first one")
    figures = {"national": 0.3, "R0": 0.2, "R1": 0.2, "R2": 0.2, "R3": 0.2}
    office.using({**BOTH, "benchmark_values": {"poverty_rate": figures}}).refuses("cannot both hold")
    office.areas["province"] = office.areas["province"].replace("P0", "R0")
    ambiguous = {**BOTH, "benchmark": "province", "benchmark_values": {"poverty_rate": {"R0": 0.2}}}
    office.using(ambiguous).refuses("province or of a region", when_checked=True)
    office.using(BOTH, target={"by": "sex"}).refuses("groups cannot be added up", when_checked=True)
