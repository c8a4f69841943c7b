"""Unusual studies are published, or refused with a reason."""

import io

import numpy as np
import pandas as pd
import pytest

from sae_core.language import current_language
from sae_core.problems import InputError
from sae_core.reporting.atlas import report
from sae_core.reporting.atlas.archive import read_atlas
from sae_core.reporting.atlas.export import publication_files
from tests.reporting.published import NAMES, layer_of, published, ready_made, sheets, with_regions


@pytest.fixture
def files(monkeypatch):
    """Makes every file. Drawing is slow, and is tested elsewhere."""
    monkeypatch.setattr(report, "printed_chart", lambda chart: b"")

    def make(small):
        publication = published(small)
        made = {name: make() for name, make in publication_files(publication).items()}
        assert read_atlas(io.BytesIO(made["atlas.atlas"]), "atlas").content == publication.atlas.content
        assert not [text for text in (b">nan", b" nan", b">None") if text in made["atlas-report.html"]]
        table = pd.read_csv(io.BytesIO(made["atlas.csv"]), dtype={"area": str})
        assert (table["estimate"].isna() == (table["quality"] == "suppress")).all()
        return publication, made, table

    return make


def test_only_direct_and_no_boundaries(small, files):
    publication, made, table = files(with_regions(small).only("direct"))
    assert {name.rsplit(".")[-1] for name in made} == {"html", "xlsx", "csv", "atlas"}
    poor = np.average(small.survey["income"] < 700, weights=small.survey["weight"])
    assert table.query("level == 'national'")["estimate"].item() == pytest.approx(poor)
    assert layer_of(publication.atlas).quality[30:] == [None, None]


@pytest.mark.parametrize("people", [True, False])
def test_ready_made_estimates(small, files, people):
    rates = np.linspace(0.2, 0.4, 32)
    ready_made(with_regions(small), rates, 0.02)
    if not people:
        del small.values["areas"]["population"]
    table = files(small)[2].set_index("level")
    assert table.loc["area", "estimate"].tolist() == pytest.approx(rates)
    assert table["count"].notna().any() == people
    if people:
        assert table.loc["national", "count"] == round(rates @ small.areas["people"])


def test_no_population_gives_no_counts_and_no_fund(small, files):
    del with_regions(small).only("direct").values["areas"]["population"], small.values["census"]
    assert files(small)[2]["count"].isna().all()
    small.values["publish"] = {"fund": {"amount": 100, "publish": True}}
    with pytest.raises(InputError, match="needs a poverty rate and the areas' populations"):
        published(small)


def test_no_mse_gives_no_intervals_and_no_ranks(small, files):
    table = files(with_regions(small).only("eb", replicates=0))[2]
    assert table[["lower", "best_rank"]].isna().all(axis=None)
    assert set(table["quality"]) == {"caution"}


def test_every_area_suppressed(small, files):
    small.only("direct").values["quality"] = {"caution_cv": 0.001, "suppress_cv": 0.001, "rare_se": 0.0}
    _, made, table = files(with_regions(small))
    assert table[["estimate", "lower", "count", "best_rank"]].isna().all(axis=None)
    assert b"published for 0 of 32 areas" in made["atlas-report.html"]


def test_crossed_groups_with_one_model_and_two_margins(small, files):
    for rows in (small.survey, small.census):
        rows["sex"] = np.resize(["f", "m"], len(rows))
    small.only("fh", groups_together=True, benchmark="national", benchmark_also="region")
    small.values["target"]["by"] = ["sex", "zone"]
    _, made, table = files(with_regions(small))
    assert set(table["group"]) == {"f & rural", "f & urban", "m & rural", "m & urban"}
    assert "f · rural" in set(sheets(made["atlas.xlsx"])["Poverty rate"]["Group"])
    assert b"One model serves all groups" in made["atlas-report.html"]
    assert b"Second level: Regions" in made["atlas-report.html"]


def test_groups_whose_names_stay_text(small, files):
    small.survey["kind"] = np.resize(NAMES[:2], 1200)
    small.only("direct").values["target"] |= {"by": "kind", "indicators": ["mean"]}
    _, made, table = files(small)
    assert set(table["group"]) == {NAMES[0], "'=1+1"}
    assert set(sheets(made["atlas.xlsx"])["Mean"]["Group"]) == set(NAMES[:2])
    assert NAMES[0].encode() not in made["atlas.html"] + made["atlas-report.html"]
    own = small.survey.query("kind == '=1+1' and code == '01'")
    found = table[(table["group"] == "'=1+1") & (table["area"] == "01")]["estimate"].item()
    assert found == pytest.approx(np.average(own["income"], weights=own["weight"]))


@pytest.mark.parametrize("method", ["direct", "fh"])
def test_indicators_that_are_no_means_in_spanish(small, files, method):
    current_language.set("es")
    small.survey["earners"] = np.resize([1, 2, 3], 1200)
    names = ["median", "total", "ratio"]
    with_regions(small).only(method).values["target"] |= {"indicators": names, "denominator": "earners"}
    publication, made, table = files(small)
    assert b'lang="es"' in made["atlas-report.html"]
    assert next(iter(sheets(made["atlas.xlsx"]))) == "Notas"
    assert table["count"].isna().all()
    assert set(table.query("level == 'region'")["indicator"]) == set(names[method == "fh" :])
    rules = [layer_of(publication.atlas, indicator=name).decisions.above_region is not None for name in names]
    assert rules == [False, False, True]


@pytest.mark.parametrize("method", ["synthetic", "greg"])
def test_design_based_methods(small, files, method):
    with_regions(small).values["estimator"] = [{"method": method, "factors": ["zone"]}]
    publication, _, table = files(small)
    own = publication.run.estimators[0].tables["poverty_rate"].query("quality != 'suppress'")
    assert table.query("level == 'area'")["estimate"].dropna().tolist() == pytest.approx(own["estimate"].tolist())


@pytest.mark.parametrize("choice", [{"estimators": ["dirct"]}, {"indicators": ["gini"]}])
def test_a_choice_with_no_results_is_refused(small, choice):
    small.only("direct").values["publish"] = choice
    with pytest.raises(InputError, match="which has no results"):
        published(small)
