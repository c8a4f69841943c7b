"""Files that do belong together raise no doubt, and raw ones are offered their repair."""

import copy

import pytest

from sae_core.api import opened
from sae_core.study.checks.matching import match_report
from sae_core.study.inputs.joins.findings import DoubtfulJoin
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import parse_study
from tests.shared import real_file
from tests.study.real_studies import DOMINICAN, GHANA
from tests.study.test_real_data import chile_values

# The file has no variances. Any positive column will do, since nothing is estimated.
MEXICO = {
    "areas": {"file": "data.csv", "area": "municipality"}
    | {"direct": "direct", "variance": "true", "indicator": "poverty_rate"},
    "map": {"boundaries": "mexico-municipalities"},
}
US = {
    "areas": {"file": "saipe.csv", "area": "GEOID", "name": "NAME", "population": "pep"}
    | {"direct": "pov_count", "se": "pov_se", "indicator": "mean"},
    "map": {"boundaries": "us-counties"},
}


def loaded(values, folder):
    study = parse_study({**values, "format": 1, "estimator": [{"method": "direct"}]})
    return load_data(study.data, Sources(real_file(folder)))


def assert_believed(data, count):
    assert (data.joins.doubts, match_report(data).near_misses) == ([], [])
    assert str(data.joins.summary).startswith(f"{count:,} of the ")


@pytest.mark.parametrize(
    ("values", "folder", "count"),
    [
        (chile_values(), "chile_casen2017", 324),
        (DOMINICAN, "dominican_2021", 143),
        (GHANA, "ghana_fh", 214),
        (US, "us_acs2023", 3133),
    ],
)
def test_real_files_raise_no_doubt(values, folder, count):
    assert_believed(loaded(values, folder), count)


def test_an_example_raises_no_doubt(spain_study):
    with opened(spain_study) as (_, data, _):
        assert_believed(data, 52)


def test_mexicos_codes_lose_their_two_fillers():
    values = copy.deepcopy(MEXICO)
    (doubt,) = loaded(values, "mexico_truth").joins.doubts
    doubt.repairs[0].write("areas", values["areas"])
    assert values["areas"]["area_mask"] == "x##x###"
    assert_believed(loaded(values, "mexico_truth"), 1865)


def test_ghanas_districts_are_offered_their_regions():
    values = copy.deepcopy(GHANA)
    values["areas"]["area"] = "district"
    with pytest.raises(DoubtfulJoin) as error:
        loaded(values, "ghana_fh")
    error.value.doubt.repairs[0].write("areas", values["areas"])
    assert values["areas"]["area"] == ["region", "district"]
    assert_believed(loaded(values, "ghana_fh"), 214)
