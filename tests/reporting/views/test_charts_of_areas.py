"""The charts of the data and of the estimators by area, and marking an area in any chart."""

import numpy as np
import pandas as pd
import pytest

from sae_core.reporting.diagnostic_charts import diagnostic_charts
from sae_core.reporting.marking import marked
from sae_core.reporting.model_choice import added_up_charts
from sae_core.reporting.steps.model import fit_measures
from sae_core.reporting.steps.step import Subject
from sae_core.reporting.views.area_profile import area_listing, residual_map
from sae_core.reporting.views.by_sample_size import error_boxes
from sae_core.reporting.views.difference_map import MapLayout
from sae_core.reporting.views.distributions import (
    covariate_chart,
    covariates_of,
    data_charts,
    offered_covariates,
    residual_charts,
)
from sae_core.reporting.views.estimator_comparison import side_by_side_charts
from tests.small_study import SmallStudy, rows

RATE = "poverty_rate"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The samples shrink from the first area to the last, and two areas have one name."""
    small = SmallStudy(tmp_path_factory.mktemp("study"))
    small.survey = small.survey[small.survey.index % 40 >= small.survey.index // 40]
    small.areas = small.areas.replace({"name": {"Área 08": "Área 09"}}).assign(zone_of=["North", "<b>South"] * 16)
    small.values["areas"]["region"] = "zone_of"
    small.values["map"] = {"boundaries": "spain-provinces"}
    small.values["estimator"].append({"method": "combined", "covariates": ["age", "wealth"], "factors": ["zone"]})
    small.finished = small.run()
    small.results = {result.name: result for result in small.finished.estimators}
    small.rate = small.finished.indicator(RATE)
    return small


def ring(chart, code):
    trace = marked(chart, code, "<i>").figure.data[-1]
    assert trace.name == "&lt;i&gt;"
    return list(trace.x), list(trace.y)


def test_the_estimators_are_drawn_in_order_of_sample_size(study):
    charts = side_by_side_charts(study.finished, study.finished.estimators, study.rate)
    figure = charts["estimates"][0].figure
    order = ["31", "32", *(f"{number:02}" for number in range(30, 0, -1))]
    for trace, name in zip(figure.select_traces({"mode": "markers"}), study.results, strict=True):
        np.testing.assert_array_equal(trace.y, rows(study.finished, name)["estimate"].reindex(order))
    assert (figure.layout.xaxis.ticktext[0], figure.layout.xaxis.ticktext[-1]) == ("0", "40")
    errors = charts["precision"][-1]
    sizes, marks = ring(errors, "07")
    assert set(sizes) == {34}
    assert sorted(marks) == sorted(rows(study.finished, name)["mse"]["07"] ** 0.5 for name in study.results)


def test_the_boxes_hold_the_same_areas_errors_by_region(study):
    (chart,) = error_boxes({"": study.finished.estimators}, study.rate)
    compared = rows(study.finished, "direct").query("mse > 0").index
    for box, name in zip(chart.figure.data, study.results, strict=True):
        np.testing.assert_allclose(box.y, rows(study.finished, name)["mse"][compared] ** 0.5)
        assert set(box.x) == {"North", "&lt;b&gt;South"}
    regions, marks = ring(chart, "07")
    assert set(regions) == {"North"}
    assert sorted(marks) == sorted(rows(study.finished, name)["mse"]["07"] ** 0.5 for name in study.results)


def test_the_histograms_count_people_and_areas(study):
    of_income, of_direct = data_charts(study.finished.data, study.rate)
    bars, survey = of_income.figure.data[0], study.survey
    below = survey["income"] < bars.x[4] + bars.width / 2
    assert sum(bars.y[:5]) == pytest.approx(np.average(below, weights=survey["weight"]))
    assert of_income.figure.layout.shapes[0].x0 == 700
    assert sum(of_direct.figure.data[0].y) == 30
    assert ring(of_direct, "07") == ([rows(study.finished, "direct")["estimate"]["07"]], [0])
    of_residuals, by_region = residual_charts(study.results["eb"].output.models[0], study.finished.data)
    bars, curve = of_residuals.figure.data
    assert sum(bars.y) == pytest.approx(1)
    assert np.abs(bars.y - np.interp(bars.x, curve.x, curve.y)).max() < 0.03
    assert len(ring(of_residuals, "07")[0]) == 34
    assert ring(by_region, "08")[0] == ["&lt;b&gt;South"]


def test_the_target_is_drawn_against_each_kind_of_covariate(study):
    result, survey = study.results["combined"], study.survey.assign(poor=study.survey["income"] < 700)
    charts = {column: covariate_chart(result, study.rate, column) for column in covariates_of(result)}
    direct = rows(study.finished, "direct")["estimate"]
    assert ring(charts["wealth"], "07") == ([study.areas["wealth"][6]], [direct["07"]])

    def rates(classes):
        return [np.average(own["poor"], weights=own["weight"]) for _, own in survey.groupby(classes)]

    by_zone, by_age = (pd.Series(t.y, t.x).sort_index() for t in (charts[c].figure.data[0] for c in ("zone", "age")))
    assert by_zone.to_dict() == pytest.approx(dict(zip(["rural", "urban"], rates("zone"), strict=True)))
    assert list(by_age) == pytest.approx(rates(np.ceil(10 * survey["age"].rank(pct=True))))


@pytest.mark.parametrize(("name", "models"), [("fh", 1), ("eb", 1), ("combined", 2)])
def test_three_charts_of_each_model_are_in_front_and_an_area_is_marked_by_its_code(study, name, models):
    result = study.results[name]
    charts = diagnostic_charts(study.finished, result, RATE)
    main = ["Residuals against fitted values", "QQ plot of residuals", "Influence of each area"]
    assert [chart.title.split(" · ")[-1] for chart in charts if chart.in_front] == main * models
    of_areas = [chart for chart in charts if not chart.title.startswith(("Added up", "Residuals under each"))]
    for chart in of_areas:
        before = chart.figure.to_json()
        assert ring(chart, "09") != ring(chart, "08")
        assert chart.figure.to_json() == before
    cook = result.model_for(RATE).summary.areas["cooks_distance"]
    assert ring(next(chart for chart in charts if "Influence" in chart.title), "08")[1] == [cook["08"]]
    assert marked(charts[0], "31", "Área 31").explanation.endswith("Área 31 has no point here.")
    subject = Subject(study.finished, result, study.rate)
    assert len(ring(residual_map(MapLayout.of(study.finished.data.map), subject), "31")[0]) == 1
    assert area_listing(subject, "31").table.iloc[:2, 1].tolist() == ["0", "–"]
    fit = fit_measures(subject, subject.model).table.set_index("Measure")["Value"]
    low, high = map(float, fit["Variance between areas · 95% interval"].split(" – "))
    assert (low, high) == pytest.approx(subject.model.summary.intervals["sigma2_u"], rel=0.01)


def test_a_chart_of_larger_areas_marks_the_one_that_holds_the_area(study):
    (chart,) = added_up_charts(study.finished, study.results["fh"], study.rate)
    dots = chart.figure.data[-1]
    for code, region in (("07", "North"), ("08", "&lt;b&gt;South")):
        found, row = marked(chart, code, "Here"), dots.text.index(region)
        assert (found.figure.data[-1].x[0], found.figure.data[-1].y[0]) == (dots.x[row], dots.y[row])
        assert found.explanation.endswith("the larger area that holds Here.")


def test_covariates_can_be_seen_before_any_model_is_fitted(study):
    result = study.results["direct"]
    assert "wealth" in offered_covariates(result)
    points = ring(covariate_chart(result, study.rate, "wealth"), "07")
    assert points == ([study.areas["wealth"][6]], [rows(study.finished, "direct")["estimate"]["07"]])


def test_a_thinned_chart_marks_the_rows_that_it_does_not_draw(study, monkeypatch):
    for module in ("diagnostics.plots", "reporting.diagnostic_charts"):
        monkeypatch.setattr(f"sae_core.{module}.MOST_POINTS", 620)
    units = study.results["eb"].output.models[0].summary.units
    for chart in diagnostic_charts(study.finished, study.results["eb"], RATE):
        if "Drawn:" in chart.explanation:
            assert sorted(ring(chart, "07")[1]) == sorted(units["residual"][units["area"] == "07"])
            units = units.assign(checked=units.get("checked", 0) + 1)
    assert set(units["checked"]) == {2}
