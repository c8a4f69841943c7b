"""What must hold of counts whatever features a study combines. SAE_ATLAS_SEEDS=0:1000 tries more of them."""

import os
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sae_core.post_estimation.fund import share_out
from sae_core.problems import InputError
from sae_core.study.spec.publication import FundSpec
from tests.study.combinations import CODES, PAIRS, PROVINCES, REGIONS, TURNS, Combination, drawn, of_units
from tests.study.every_method import SIMULATING
from tests.study.official import close

SEEDS = range(*map(int, os.environ.get("SAE_ATLAS_SEEDS", f"0:{len(TURNS)}").split(":")))
UNITS = {
    "area": pd.Series(CODES, CODES),
    "province": PROVINCES,
    "region": REGIONS,
    "national": pd.Series("national", CODES),
}


def true_causes(study):
    """Patterns for the refusals that these features deserve."""
    features, method = study.features, study.features.method
    has_table = features.census or features.column
    causes = {
        "Calibration to the population needs": features.weights in ("area", "region") and not has_table,
        "describe everyone": features.given and features.groups and features.also == "none",
        "groups cannot be added up": features.groups
        and features.also != "none"
        and features.column
        and not features.census,
        "describe one period": features.given and features.periods,
        str(study.obstacle): study.obstacle and (features.given or not features.rates or features.weights in UNITS),
        "It needs .*census": not features.census and (of_units(method) or not has_table),
        "only covariates of the person": method == "calibration" and not features.census,
        "It needs .*(income|yes or no)|yes.or.no|categories": of_units(method) and features.target != "income",
        "It needs .*categories": method == "compositional" and features.target != "status",
        "is in the census.*not categories": method == "combined" and features.target == "status" and features.census,
        "two or more": method == "multivariate" and features.target == "poor",
    }
    return [pattern for pattern, applies in causes.items() if applies]


def run_or_refused(study, folder):
    try:
        return study.run(folder)
    except InputError as error:
        refusal = str(error)
    assert any(re.search(cause, refusal) for cause in true_causes(study)), refusal
    return None


def sums_weights(study):
    features = study.features
    miscalibrated = features.weights in UNITS and study.obstacle == "count everyone"
    plain = features.benchmark == "none" and features.weights != "normalised" and not miscalibrated
    return features.method == "direct" and plain


def totals_of(study, result):
    """Each of the estimator's totals with its value per person, for every line."""
    pairs = PAIRS[study.features.target]
    served = [(mean, total, name) for name in result.tables for total, mean in pairs.items()]
    return {name.replace(mean, total): name for mean, total, name in served if name.partition("@")[0] == mean}


def check_counts(study, result):
    """A count is its rate times the population, and areas add up to their larger ones."""
    for total, mean in totals_of(study, result).items():
        if study.obstacle and not sums_weights(study):
            assert total not in result.tables
            assert any(study.obstacle in str(notice) for notice in result.notices())
            continue
        areas, people = result.tables[total]["estimate"], study.population(result.data)
        anew = result.output.at_level is not None and study.features.benchmark == "none"
        for level, tables in result.levels.items():
            counts, rates = tables[total], tables[mean]["estimate"]
            if not sums_weights(study):
                counted = (people if anew else people[areas.index]).groupby(UNITS[level]).sum()
                close(counts["estimate"], rates * counted, 1e-9)
                assert set(counts.index) == set(rates.index) & set(counted.index)
            if not anew or (sums_weights(study) and study.features.weights != "area"):
                close(counts["estimate"], areas.groupby(UNITS[level]).sum(), 1e-9)
            counts = counts.dropna(subset="lower")
            assert counts["estimate"].between(counts["lower"] - 1e-6, counts["upper"] + 1e-6).all()


def check_benchmarks(study, results):
    """Rates add up to the survey's, or counts to the given figure. Of two levels, the finer is scaled to the other."""
    features, (total, unit, figure) = study.features, study.given
    if features.benchmark == "none" or study.obstacle:
        return
    for mean in totals_of(study, results[0]).values():
        first = pd.concat([benchmarked(study, [each], mean, features.benchmark) for each in results])
        margins = [first] + [benchmarked(study, results, mean, features.also) for _ in {features.also} - {"none"}]
        margins.sort(key=len)
        is_given = features.given and mean == PAIRS[features.target][total]
        for position, margin in enumerate(margins):
            if features.given and unit in margin.index and not (features.groups and margin is first):
                if is_given:
                    close(margin.loc[unit, "found"], figure / margin.loc[unit, "people"], 1e-8)
                margins[position] = margin.drop([unit] if is_given or results[0].output.shares else [])
        ratio = margins[0]["found"] / margins[0]["survey"]
        close(ratio, np.ones(len(ratio)), 1e-8)
        if margins[1:] and not results[0].output.shares:
            found, survey = margins[1]["found"], margins[1]["survey"]
            gaps = found / survey if features.rule == "ratio" else 1 + found - survey
            close(gaps, np.full(len(gaps), gaps.mean()), 1e-8)


def benchmarked(study, results, mean, level):
    """Each unit's people, and its rate as `found` in these groups' areas and in their `survey`."""
    units, sums = UNITS[level], 0
    for result in results:
        survey, rates, people = result.data.survey, result.tables[mean]["estimate"], study.population(result.data)
        values = survey.values(next(each for each in result.data.indicators if each.name == mean))
        rows = pd.DataFrame({"w": survey.design.weights, "wy": survey.design.weights * values})
        areas = pd.DataFrame({"people": people, "covered": people.reindex(rates.index), "count": rates * people})
        sums += areas.groupby(units).sum().join(rows.groupby(survey.area.map(units).to_numpy()).sum())
    return sums.assign(found=sums["count"] / sums["covered"], survey=sums["wy"] / sums["w"])


def check_fund(study, finished):
    """It follows the first indicator that is published, over the groups of the latest period."""
    features, period = study.features, finished.estimators[-1].data.period
    latest = [result for result in finished.estimators if result.data.period == period]
    mean = next(iter(totals_of(study, latest[0]).values()))
    mean = f"{mean}@{features.lines[1]}" if mean == "poverty_rate" and len(features.lines) > 1 else mean
    settings = finished.study.settings
    publish = settings.publish.model_copy(update={"indicators": [mean]})
    finished = replace(
        finished, study=replace(finished.study, settings=settings.model_copy(update={"publish": publish}))
    )
    spec = FundSpec(amount=10**9, leave_out=list(set(CODES) - set(latest[0].tables[mean].index)))
    if study.obstacle or not (features.census or features.column):
        with pytest.raises(InputError, match=study.obstacle if features.column else "populations"):
            share_out(finished, spec, "it")
        return
    counts = sum(result.tables[mean]["estimate"] * study.population(result.data) for result in latest).dropna()
    np.testing.assert_allclose(share_out(finished, spec, "it").areas["units"], 10**9 * counts / counts.sum(), atol=1)


def keyed(finished):
    table = finished.estimates
    return table.set_index(["indicator", "area", *finished.keys])["estimate"]


def check_twin(study, finished, folder):
    """The same study in another form gives the same estimates."""
    features, found = study.features, keyed(finished)
    by_chance = features.method in SIMULATING or (features.benchmark != "none" and features.rule == "mse_weighted")
    forms = [{"crosswalk": not features.crosswalk}] * (not by_chance) + [{"rates": False}] * (not study.obstacle)
    if features.census and not by_chance and features.method != "eb":
        forms += [{"census": "rows" if features.census == "cells" else "cells"}] * 2
    if not (features.given or by_chance):
        forms += [{"periods": not features.periods}] * 2
    if not forms:
        return
    form = forms[np.random.default_rng([features.seed, 2]).integers(len(forms))]
    other = keyed(Combination(replace(features, **form)).run(folder))
    if "periods" in form:
        found, other = (other, found) if features.periods else (found, other)
        close(other.xs("2020", level="period"), other.xs("2021", level="period"))
        other = other.xs("2021", level="period")
    assert len(other) == len(found) or "rates" in form
    close(other, found, 1e-6)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.thorough
def test_counts_add_up_in_any_combination_of_features(seed, tmp_path):
    study = Combination(drawn(seed))
    print(study.features)  # shown if the test fails
    if (finished := run_or_refused(study, tmp_path)) is None:
        return
    for result in finished.estimators:
        assert totals_of(study, result)
        check_counts(study, result)
    for period in {result.data.period for result in finished.estimators}:
        check_benchmarks(study, [result for result in finished.estimators if result.data.period == period])
    check_fund(study, finished)
    check_twin(study, finished, tmp_path)


@pytest.mark.parametrize(
    ("method", "change"),
    [
        ("census_eb", {"census": None}),
        ("eb", {"target": "status"}),
        ("hb", {"target": "poor"}),
        ("compositional", {"target": "poor"}),
        ("combined", {"target": "status"}),
        ("combined", {"groups": True, "given": True, "also": "none"}),
        ("combined", {"census": None, "column": None}),
    ],
)
def test_a_combination_that_cannot_work_is_refused_with_its_cause(method, change, tmp_path):
    assert run_or_refused(Combination(replace(drawn(TURNS.index(method)), **change)), tmp_path) is None
