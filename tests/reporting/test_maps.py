"""The analyst's map: its levels, and its classes beside an atlas's."""

import json
import re

import numpy as np
import pytest

from sae_core.reporting.atlas.building import area_outlines
from sae_core.reporting.atlas.levels import at_every_level
from sae_core.reporting.atlas.page import class_limits
from sae_core.reporting.atlas.publishing import publish
from sae_core.reporting.maps import results_map
from sae_core.study.inputs.sources import Sources
from tests.reporting.published import ready_made, with_regions


def mapped(small):
    with_regions(small).areas["province"] = [f"P{k // 4}" for k in range(32)]
    small.values["areas"] |= {"province": "province", "population": "people"}
    small.values["map"] = {"boundaries": "spain-provinces"}
    return small


def view_of(run):
    page = results_map(run, area_outlines(run.data.map), standalone=True)
    return json.loads(re.search(r"const view = (.*);\n", page)[1])


def test_every_level_is_mapped_with_no_setting_and_the_tables_stay_as_they_were(small):
    run = mapped(small).only("fh").run()
    view = view_of(run)
    assert "level" not in run.estimates
    assert len(run.estimates) == 32
    small.values["levels"] = ["province", "region"]
    listed = small.run().estimates.set_index(["level", "area"])
    for level in view["levels"][1:3]:
        (layer,) = [each for each in view["layers"] if each["level"] == level["key"]]
        expected = listed.loc[level["key"]].reindex(level["codes"])
        np.testing.assert_allclose(np.array(layer["estimate"], float), expected["estimate"], rtol=1e-8)
        np.testing.assert_allclose(np.array(layer["cv"], float), expected["cv"], rtol=1e-3)
    assert [level["key"] for level in view["levels"]] == ["area", "province", "region", "national"]


@pytest.mark.parametrize("published", [[], ["direct"]])
def test_the_map_has_the_atlases_classes_though_it_holds_more_estimators(small, published):
    mapped(small).values["publish"] = {"estimators": published} if published else {}
    run = small.run()
    view, content = view_of(run), publish(run, Sources(small.folder)).atlas.content
    assert len(view["estimators"]) > len(content.estimators)
    assert view["limits"] == class_limits(content)


def test_regions_have_borders_even_where_they_cannot_be_added_up(small):
    ready_made(with_regions(small), np.linspace(0.1, 0.4, 32), 0.01).values["areas"].pop("population", None)
    small.values["map"] = {"boundaries": "spain-provinces"}
    view = view_of(small.run())
    assert [level["key"] for level in view["levels"]] == ["area"]
    assert view["borders"]["region"]["ends"]


def test_a_models_gini_is_simulated_for_further_levels_only_when_asked(small):
    mapped(small).only("eb", replicates=3).values["target"]["indicators"] = ["poverty_rate", "gini"]
    run = small.run()
    for simulate, expected in ((False, {"poverty_rate"}), (True, {"poverty_rate", "gini"})):
        assert set(at_every_level(run, simulate=simulate).estimators[0].levels["region"]) == expected


def test_areas_are_mapped_when_only_those_without_a_region_have_a_population(small):
    mapped(small).only("fh").values.pop("census", None)
    small.values["areas"].pop("region")
    small.areas.loc[:15, "province"] = None
    small.areas.loc[16:, "people"] = np.nan
    assert any(layer["level"] == "area" for layer in view_of(small.run())["layers"])
