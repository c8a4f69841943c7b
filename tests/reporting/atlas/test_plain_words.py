"""Readers meet amounts and words, where the study has columns and codes."""

import numpy as np
import pandas as pd
import pytest

from sae_core.reporting.atlas.export import map_image, static_page
from sae_core.reporting.atlas.tables import atlas_workbook
from tests.reporting.published import layer_of, published, ready_made, sheets
from tests.small_study import SmallStudy


@pytest.fixture
def small(tmp_path):
    study = SmallStudy(tmp_path).only("direct")
    study.survey["lp"] = np.where(study.survey["zone"] == "rural", 600, 1200.5)
    study.values["publish"] = {"currency": "EUR"}
    return study


@pytest.mark.parametrize(
    ("line", "given", "ending"),
    [
        (700, "", "below the poverty line: 700 EUR."),
        (700, "700 EUR a month", "below the poverty line: 700 EUR a month."),
        ("lp", "", "below their poverty line, which varies from 600 to 1,200.5 EUR."),
        ({"median_share": 0.6}, "450", "below 60% of the median: 450 EUR."),
    ],
)
def test_the_poverty_line_is_put_into_words(small, line, given, ending):
    small.values["target"] |= {"poverty_line": line, "indicators": ["poverty_rate", "mean"]}
    small.values["publish"]["poverty_line"] = given
    rate, mean = published(small).atlas.content.indicators
    assert rate.who_is_poor["en"] == f"People are poor when their income or consumption is {ending}"
    assert mean.who_is_poor is None


def test_each_of_several_lines_goes_by_its_own_amounts(small):
    small.values["target"]["poverty_line"] = [500, "lp"]
    small.values["publish"]["poverty_line"] = "500 a month"
    first, second = published(small).atlas.content.indicators
    assert first.who_is_poor["en"].endswith(": 500 EUR.")
    assert second.who_is_poor["en"].endswith("from 600 to 1,200.5 EUR.")
    assert second.title["en"] == "Poverty rate (line: 600–1,200.5)"
    assert second.count_title["es"] == "Número de pobres (línea: 600–1.200,5)"


def test_ready_made_rates_claim_no_amount(small):
    (rate,) = published(ready_made(small, 0.3, 0.02)).atlas.content.indicators
    assert rate.who_is_poor["en"] == "People are poor when they live below the poverty line."


def test_a_region_or_a_group_with_no_name_is_no_bare_number(small):
    small.areas["region"] = np.repeat([7, 8], 16)
    small.survey["v17"] = np.where(small.survey["zone"] == "rural", 1, 2)
    small.values["areas"]["region"], small.values["target"]["by"] = "region", "v17"
    page = static_page(published(small).atlas, "a").decode()
    assert '"names":["Region 7","Region 8"]' in page
    assert '{"name":"1","title":"Group 1"}' in page


def test_a_printed_map_names_a_group_as_the_atlas_does(small):
    small.survey["v17"] = np.where(small.survey["zone"] == "rural", 1, 2)
    small.values["target"]["by"], small.values["map"] = "v17", {"boundaries": "spain-provinces"}
    small.values["estimator"] = [{"method": "fay_herriot"}]
    atlas = published(small).atlas
    assert "Poverty rate · Group 1 · Fay-Herriot -->" in map_image(atlas, [layer_of(atlas)], "svg").decode()


@pytest.mark.parametrize(("provinces", "total"), [(32, "All areas with data"), (52, "Whole country")])
def test_part_of_a_country_is_not_called_the_whole(small, provinces, total):
    small.areas = pd.DataFrame({"code": [f"{k + 1:02}" for k in range(provinces)], "name": "", "people": 1000})
    ready_made(small, 0.3, 0.02).values["map"] = {"boundaries": "spain-provinces"}
    _notes, rates = sheets(atlas_workbook(published(small).atlas)).values()
    assert rates["Area"].iloc[-1] == total
