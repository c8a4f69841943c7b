"""A census without the sampled units describes the same population as the whole census."""

import numpy as np
import pandas as pd
import pytest

from sae_core.study.checks.notices import data_notices
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import parse_study


def loaded(small):
    small.write()
    return load_data(parse_study(small.values).data, Sources(small.folder))


@pytest.mark.parametrize("by", [None, "zone"])
def test_the_sample_completes_the_census(small, by):
    for table in (small.census, small.survey):
        table["size"] = 1 + table["age"] % 4
    small.survey.loc[3, "income"] = np.nan  # sampled all the same
    del small.values["areas"]
    small.only("direct").values["target"] |= {"by": by} if by else {}
    small.values["survey"] |= {"size": "size", "keep": [{"column": "size", "values": ["1", "2", "3"]}]}
    small.values["census"] |= {"size": "size", "area_means": ["age"], "area_shares": ["zone"]}
    whole = loaded(small)
    whole_tallies = [part.census.by_area(["zone", "size"]) for part in whole.parts]
    small.census = small.census[(small.census.groupby("code").cumcount() >= 40) | (small.census["code"] > "30")]
    small.values["census"]["excludes_sample"] = True
    rest = loaded(small)

    for one, other, tally in zip(whole.parts, rest.parts, whole_tallies, strict=True):
        pd.testing.assert_series_equal(one.known_population, other.known_population)
        pd.testing.assert_frame_equal(one.census.area_means("age"), other.census.area_means("age"))
        pd.testing.assert_frame_equal(one.census.categories("zone"), other.census.categories("zone"))
        pd.testing.assert_frame_equal(tally, other.census.by_area(["zone", "size"]), check_dtype=False)
        pd.testing.assert_series_equal(one.area_covariate("mean_age"), other.area_covariate("mean_age"))
    census, own = rest.census.census, small.census[small.census["size"] < 4]
    assert len(census.source.query(census.select({}))) == rest.census.areas["rows"].sum() == len(own)


def test_the_rest_may_be_smaller_than_the_sample_and_have_columns_of_its_own(small):
    small.census = small.census[small.census["code"] != "01"].groupby("code").tail(10).assign(rooms=2)
    small.values["census"] |= {"excludes_sample": True, "area_means": ["rooms"]}
    data = loaded(small)
    codes = [notice.code for notice in data_notices(data)]
    assert "means_without_sample" in codes and "census_smaller_than_sample" not in codes
    assert data.census.people.tolist() == [50] * 29 + [10] * 2
    assert (data.census.area_means("rooms")["mean"] == 2).all()
