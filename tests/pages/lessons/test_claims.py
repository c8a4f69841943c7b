"""What each lesson's text says holds at every position of its control."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pages.lessons import (
    benchmarking,
    bootstrap,
    combined,
    composite,
    diagnostics,
    direct,
    eb_and_ell,
    shrinkage,
    uncertain_map,
)
from pages.lessons.country import country, model, survey, typical_error
from pages.lessons.course import LESSONS, scene_at


def at_every_position(module):
    return {position: module.estimates(position) for position in module.LESSON.control.positions}


def rises(values):
    return bool((np.diff(list(values)) > 0).all())


@pytest.mark.parametrize("lesson", LESSONS.values(), ids=LESSONS)
def test_each_position_has_its_own_picture_within_the_axes(lesson):
    assert sum(answer.is_right for answer in lesson.answers) == 1
    assert lesson.control.start in lesson.control.positions
    drawn = set()
    for position in lesson.control.positions:
        figures = [chart.figure for chart in scene_at(lesson, position, "en").charts]
        drawn.add("".join(figure.to_json() for figure in figures))
        for figure in figures:
            for trace in figure.select_traces({"mode": "markers"}):
                for values, axis in ((trace.x, figure.layout.xaxis), (trace.y, figure.layout.yaxis)):
                    values = np.log10(values) if axis.type == "log" else np.array(values)
                    assert not axis.range or not ((values < axis.range[0]) | (values > axis.range[1])).any()
    assert len(drawn) == len(lesson.control.positions)


def test_the_country_is_precise_long_before_its_provinces():
    found, land = at_every_position(direct), country()
    errors = {size: typical_error(table["estimate"].to_numpy()) for size, table in found.items()}
    assert rises(reversed(errors.values()))
    assert rises((table["cv"] <= 0.2).sum() for table in found.values())
    for size, table in found.items():
        whole = direct.estimates(size, national=True).iloc[0]
        assert whole["lower"] < land.national_rate < whole["upper"]
        assert whole["cv"] < 0.06
        textbook = np.sqrt((1 - table["estimate"]) / (table["n"] * table["estimate"]))
        np.testing.assert_allclose(table["cv"].dropna(), textbook[table["cv"].notna()], rtol=0.01)
        if 4 * size in errors:
            assert errors[size] / errors[4 * size] == pytest.approx(2, rel=0.15)
    assert 2 / survey()["n"].min() > 0.1
    assert survey()["n"].nsmallest(13).max() <= 36


def test_a_good_mix_beats_both_of_its_parts():
    errors = {weight: typical_error(each) for weight, each in at_every_position(composite).items()}
    best_part = min(errors[0], errors[1])
    assert min(errors.values()) < 0.9 * best_part
    assert typical_error(composite.estimates(composite.suggested_weight())) < best_part


def test_small_samples_shrink_most_and_the_fit_finds_about_the_best_amount():
    found, own, truth = at_every_position(shrinkage), survey()["estimate"], country().truth
    for spread, table in found.items():
        gamma = spread**2 / (spread**2 + model().inputs.psi)
        np.testing.assert_allclose(table["gamma"], gamma)
        np.testing.assert_allclose(table["estimate"], gamma * own + (1 - gamma) * table["regression"])
        assert spread == 0 or stats.spearmanr(gamma, survey()["n"])[0] > 0.95
    fitted = shrinkage.estimates(shrinkage.fitted_spread())["estimate"]
    assert typical_error(fitted) < 1.02 * min(typical_error(table["estimate"]) for table in found.values())
    assert typical_error(fitted) < 0.7 * typical_error(own)
    assert ((fitted - truth).abs() > (own - truth).abs()).any()


def test_cooks_distance_finds_the_slip_that_the_residual_hides():
    found, others = at_every_position(diagnostics), (country().names != diagnostics.MISTYPED).to_numpy()
    own = pd.DataFrame({factor: table.loc[diagnostics.MISTYPED] for factor, table in found.items()}).T
    assert rises(own["cooks_distance"])
    assert rises(typical_error(table["estimate"][others], country().truth[others]) for table in found.values())
    assert own["residual"].abs().max() < 3
    assert own["residual"][[10, 100]].abs().max() < 2
    assert (found[1]["residual"].abs() < 2).mean() > 0.9
    for factor in found:
        verdict = scene_at(diagnostics.LESSON, factor, "en").charts[0].verdict
        assert (verdict.status == "check") == (diagnostics.MISTYPED in str(verdict.message)) == (factor > 1)


def test_ell_falls_behind_as_the_area_effects_grow():
    found = at_every_position(eb_and_ell)
    lag = [typical_error(t["ell"], t["truth"]) - typical_error(t["eb"], t["truth"]) for t in found.values()]
    assert typical_error(found[0]["eb"], found[0]["ell"]) < 0.01
    assert rises(lag)
    assert min(lag[1:]) > 0


def test_replicates_steady_the_mse_and_do_not_lower_it():
    found = at_every_position(bootstrap)
    assert rises(-table["change"].mean() for table in found.values())
    psi, total = model().inputs.psi, model().inputs.psi + model().fits.variance[0]
    # A plain bootstrap estimates g1 + g2 + g3, and the second-order formula counts g3 twice.
    analytical = model().solution().mse - psi**2 / total**3 * 2 / np.sum(total**-2.0)
    for count, table in found.items():
        assert (table["root_mse"] ** 2 / analytical).mean() == pytest.approx(1, abs=0.25 if count < 25 else 0.1)
        assert table["error"].equals(found[5]["error"])
        assert count < 25 or table["covered"].mean() == pytest.approx(0.95, abs=0.04)


def test_a_precise_benchmark_costs_little_and_a_noisy_one_undoes_the_model():
    found = at_every_position(benchmarking)
    estimate = {level: table["estimate"].to_numpy() for level, table in found.items()}
    error = {level: typical_error(values) for level, values in estimate.items()}
    assert benchmarking.national_gap(estimate["national"]) == pytest.approx(0, abs=1e-12)
    regions = benchmarking.regions(estimate["region"])
    np.testing.assert_allclose(regions["summed"], regions["estimate"], atol=1e-12)
    np.testing.assert_allclose(estimate["province"], survey()["estimate"], atol=1e-12)
    assert error["national"] == pytest.approx(error["none"], rel=0.02)
    assert rises(error[level] for level in ("national", "region", "province"))
    assert rises(table["mse"].mean() for table in list(found.values())[1:])
    for table in found.values():
        width, rate = 3.92 * np.sqrt(table["mse"]), np.minimum(table["estimate"], 1 - table["estimate"])
        assert list(table["quality"] == "publish") == list((width <= 0.25) & (width <= rate + 0.02))
        assert list(table["quality"] == "suppress") == list((width > 0.4) | (width > 2 * rate + 0.1))


def test_more_certainty_colours_less_and_errs_less():
    found = at_every_position(uncertain_map)
    coloured, wrong = (
        [int(table[columns].sum(axis=None)) for table in found.values()] for columns in (["above", "below"], ["wrong"])
    )
    assert coloured[0] == 52
    assert rises(reversed(coloured))
    assert wrong == sorted(wrong, reverse=True)
    assert wrong[0] > wrong[-1] == 0
    table = found[0.5]
    textbook = stats.norm.cdf((table["estimate"] - uncertain_map.THRESHOLD) / np.sqrt(table["mse"]))
    np.testing.assert_allclose(table["chance"], textbook, atol=0.03)


def test_the_average_stays_close_to_whichever_model_is_better():
    errors = pd.DataFrame(
        {
            position: {name: typical_error(rates[name].to_numpy(), rates["truth"].to_numpy()) for name in rates}
            for position, rates in at_every_position(combined).items()
        }
    ).T
    assert errors["unit"].iloc[0] < errors["area"].iloc[0]
    assert errors["unit"].iloc[-1] > 1.5 * errors["area"].iloc[-1]
    assert (errors["combined"] < 1.15 * errors[["unit", "area"]].min(axis=1)).all()
