"""Atlases and their files, with periods and categories."""

import io
import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from pytest import approx

from sae_core.language import in_language
from sae_core.post_estimation.fund import share_out
from sae_core.reporting import files
from sae_core.reporting.atlas import tables
from sae_core.reporting.atlas.archive import read_atlas
from sae_core.reporting.atlas.content import Content
from sae_core.reporting.atlas.descriptions import method_in_brief, method_references
from sae_core.reporting.atlas.export import publication_files
from sae_core.reporting.atlas.page import opening_limits
from sae_core.study.methods.area.options import FayHerriotOptions
from sae_core.study.spec.publication import FundSpec
from tests.reporting.published import layer_of, published, sheets
from tests.reporting.quarterly import PERIODS, mapped_labour
from tests.shared import ROOT
from tests.study.labour import DIRECT, FH, LabourStudy, wide

RATE = "unemployment_rate"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return in_language("en", lambda: published(mapped_labour(tmp_path_factory.mktemp("periods"))))


def by_period(made, column, indicator=RATE):
    return wide(made.run, "compositional", column)[indicator].unstack("period")


def test_a_change_is_the_difference_and_needs_both_ends_published(made):
    estimate, mse, hidden = (
        by_period(made, "estimate"),
        by_period(made, "mse"),
        by_period(made, "quality") == "suppress",
    )
    table = pd.read_csv(io.BytesIO(tables.atlas_csv(made.atlas)), dtype={"period": str})
    table = table.query("level == 'area' and indicator == @RATE").pivot(index="area", columns="period")
    unknown = hidden | hidden.shift(axis="columns", fill_value=True)
    assert (unknown & ~hidden)[PERIODS[1:]].any(axis=None)
    moved, margin = estimate.diff(axis="columns").mask(unknown), 1.959964 * np.sqrt(mse + mse.shift(axis="columns"))
    expected = {"estimate": estimate.mask(hidden), "change": moved}
    for column, values in (expected | {"change_lower": moved - margin, "change_upper": moved + margin}).items():
        np.testing.assert_allclose(table[column], values, atol=1e-7)


def test_all_periods_share_one_scale(made):
    limits = [opening_limits(made.atlas.content, layer_of(made.atlas, indicator=RATE, period=each)) for each in PERIODS]
    assert limits[0] == limits[1] == limits[2]
    shown = by_period(made, "estimate").mask(by_period(made, "quality") == "suppress").stack().dropna()
    assert [(shown < limit).mean() for limit in limits[0]] == approx(np.arange(1, 6) / 6, abs=0.05)


def test_the_workbook_and_the_map_files_have_periods_and_changes(made, tmp_path):
    expected = by_period(made, "estimate").loc["A001"]
    rise = expected["2003"] - expected["2002"]
    row = sheets(tables.atlas_workbook(made.atlas))["Unemployment rate"].query("Code == 'A001'").iloc[-1]
    assert (int(row["Period"]), int(row["Previous period"]), row["Change (points)"]) == (2003, 2002, approx(100 * rise))
    feature = json.loads(tables.atlas_geojson(made.atlas))["features"][1]["properties"]
    assert [feature[f"compositional_{RATE}_{period}_estimate"] for period in PERIODS] == approx(list(expected))
    (tmp_path / "a.gpkg").write_bytes(tables.atlas_geopackage(made.atlas))
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as base:
        latest = base.execute(f"select compositional_{RATE}_2003_change from area where area = 'A001'").fetchall()
        every = base.execute("select estimate from periods where area = 'A001' and indicator = ?", [RATE]).fetchall()
    assert np.ravel(latest + every) == approx([rise, *expected])


def test_the_report_and_the_printed_maps_do_not_grow_with_the_periods(made):
    content = made.atlas.content
    kept = {"indicators": content.indicators[:1], "layers": [each for each in content.layers if each.indicator == RATE]}
    makers = publication_files(
        replace(made, name="a", atlas=replace(made.atlas, content=content.model_copy(update=kept)))
    )
    stem = f"a-map-compositional-{RATE}-2003"
    assert [name for name in makers if name.endswith(".png")] == [f"{stem}.png", f"{stem}-and-earlier.png"]
    figure = makers[f"{stem}-and-earlier.svg"]().decode()
    assert [figure.count(f"<!-- {text} -->") for text in (*PERIODS, "Suppressed")] == [1] * 4
    report = makers["a-report.html"]().decode()
    assert report.count("<h2>Compositional Fay-Herriot") == report.count("Unemployment rate · 2003</h2>") == 1
    steadiest = 100 * by_period(made, "estimate").drop(["A007", "A017"]).std(axis="columns").min()
    assert f'<td>Model</td><td class="number">{steadiest:.1f}</td>' in report.split("Stability of 18 areas")[1]


def test_the_fund_follows_the_smallest_category_in_the_latest_period(made):
    content, people = made.atlas.content, made.run.data.population
    unemployed = by_period(made, "estimate", "share_unemployed")["2003"] * people
    assert content.fund.shares == approx(list(1e6 * unemployed / unemployed.sum()), abs=1)
    assert (content.fund.period, content.fund.counted["en"]) == ("2003", "Number of people (Unemployed)")
    assert "poor" not in content.model_dump_json(exclude_none=True)
    assert "not for being secret" in content.quality.rule["en"]


def test_a_fund_can_follow_a_categorys_number(tmp_path):
    finished = LabourStudy(tmp_path, areas=20).using(FH, target={"indicators": ["total_inactive"]}).run()
    allocation = share_out(finished, FundSpec(amount=1000), "fh")
    table = pd.read_csv(io.BytesIO(files.fund_csv(finished, allocation)))
    assert list(table["people"]) == approx(list(wide(finished, "fh")["total_inactive"]))
    assert set(table["category"]) == {"inactive"}


def test_a_filtered_survey_with_everyones_population_counts_nobody(tmp_path):
    study = LabourStudy(tmp_path, areas=20, periods=3)
    study.using(DIRECT, survey={"keep": [{"column": "age", "max": 29}]}, target={"indicators": ["share_inactive"]})
    assert {layer.people for layer in published(study).atlas.content.layers} == {None}


def test_the_method_names_what_it_borrows_from(made):
    result = made.run.estimators[0]
    assert "Each period has its own" in method_in_brief(result)

    cases = {
        ("sar", "separate"): {"Pratesi"},
        ("none", "ar1"): {"Rao"},
        ("sar", "ar1"): {"Pratesi", "Rao", "Marhuenda"},
    }
    for (spatial, time), authors in cases.items():
        options = FayHerriotOptions(**FH, spatial=spatial, time=time)
        assert {each.split(",")[0] for each in method_references(options)} & cases["sar", "ar1"] == authors
        brief = method_in_brief(replace(result, options=options))
        assert ("neighbours" in brief, "other periods" in brief) == (spatial == "sar", time == "ar1")


@pytest.mark.parametrize("damage", ["order", "unknown period", "revealing change"])
def test_periods_that_do_not_fit_are_refused(made, damage):
    values = made.atlas.content.model_dump()
    first, second = values["layers"][:2]
    if damage == "order":
        values["periods"].reverse()
    elif damage == "unknown period":
        first["period"] = "1999"
    else:
        second["change"]["estimate"][first["quality"].index("suppress")] = 0.01
    with pytest.raises(ValidationError, match="do not fit"):
        Content.model_validate(values)


def test_the_frozen_atlas_with_periods_opens():
    content = read_atlas(ROOT / "tests" / "frozen" / "format-1" / "periods.atlas", "periods.atlas").content
    _, before, after = content.series()[0]
    assert (content.periods, after.change.since, content.fund.period) == (PERIODS, "2002", "2003")
    assert after.change.estimate[1] == approx(after.estimate[1] - before.estimate[1])


def test_no_changes_or_covariances_of_an_earlier_run_stay_beside_new_results(made, small, tmp_path):
    out, plain = tmp_path / "out", small.only("direct").run()
    files.write_results(made.run, out)
    assert {"changes.csv", "covariances.csv"} < {file.name for file in out.iterdir()}
    files.write_results(plain, out)
    assert {file.name for file in out.iterdir()} == {"estimates.csv", "models.json", "diagnostics.csv"}
    (out / "changes.csv").write_text("my,own\n")
    files.write_results(plain, out)
    assert (out / "changes.csv").read_text() == "my,own\n"
