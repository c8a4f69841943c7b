"""Joins are believed on evidence: each doubtful one stops or warns, and its repair gives the right result."""

import shutil
import tomllib

import geopandas as gpd
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import shapely

from pages.session.guess import guess_area
from pages.session.workspace import Workspace
from sae_core.api import check_study
from sae_core.problems import InputError
from sae_core.study.checks.matching import match_lines
from sae_core.study.inputs.joins.findings import DoubtfulJoin
from sae_core.study.schema import parse_study
from sae_core.tables.codes import area_labels, masked, match_codes
from sae_core.tables.table import Table
from tests.shared import real_file, shared_file
from tests.small_study import notices, rows, run_values

CODES = [f"{number:02}" for number in range(1, 33)]
NAMES = """Alder Birch Cedar Dogwood Elm Fir Gum Hazel Ivy Juniper Kapok Larch Maple Nutmeg Oak Pine Quince Rowan
Spruce Teak Umbrella Violet Walnut Ximenia Yew Zelkova Acacia Baobab Cypress Durian Ebony Fig""".split()  # noqa: SIM905
SHUFFLED = np.random.default_rng(5).permutation(32)


def recode(small, tables, labels):
    for name in tables:
        getattr(small, name)["code"] = getattr(small, name)["code"].map(dict(zip(CODES, labels, strict=True)))


def with_shapes(small, **fields):
    """Shape k lies at longitude k."""
    count = len(next(iter(fields.values())))
    frame = gpd.GeoDataFrame(fields, geometry=[shapely.box(k, 0, k + 1, 1) for k in range(count)], crs=4326)
    frame.to_file(small.folder / "shapes.geojson")
    small.only("direct").values["map"] = {"boundaries": "shapes.geojson"}


def with_labels(small, labels):
    survey = small.survey.astype({"code": int})
    pyreadstat.write_dta(survey, small.folder / "survey.dta", variable_value_labels={"code": labels})
    small.values["survey"]["file"] = "survey.dta"


def doubt_of(run):
    try:
        return run().data.joins.doubts[0]
    except DoubtfulJoin as error:
        return error.doubt


def repair(values, doubt, position=0):
    for role in doubt.repairs[position].keys:
        doubt.repairs[position].write(role, values[role])


def drawn(finished):
    return finished.data.map.rows["area"].tolist()


@pytest.fixture
def named(small):
    small.areas["name"] = NAMES
    return small.only("direct")


@pytest.mark.parametrize(
    ("code", "mask", "result"),
    [("0101", "##0##", "01001"), ("101", "##xx", "01"), ("GTM_16_12", "xxxx##x##", "1612"), ("12345", "##x", None)],
)
def test_a_mask_keeps_drops_and_adds(code, mask, result):
    assert masked(code, mask) == result


def test_two_fields_that_match_differently_stop_the_study(small):
    with_shapes(small, gid=range(1, 33), district=SHUFFLED + 1)
    doubt = doubt_of(small.run)
    assert (doubt.code, doubt.stops) == ("fields_tie", True)
    assert '[map] area = "district"' in str(doubt.message)
    repair(small.values, doubt)
    assert drawn(small.run()) == [CODES[k] for k in SHUFFLED]


def test_names_choose_between_two_fields(named):
    with_shapes(named, first=range(1, 33), second=SHUFFLED + 1, title=[NAMES[k].upper() for k in SHUFFLED])
    finished = named.run()
    assert drawn(finished) == [CODES[k] for k in SHUFFLED]
    assert "“second”" in notices(finished)["map_field"]


def test_a_chosen_field_that_the_names_contradict_stops_until_mended_or_confirmed(named):
    with_shapes(named, number=range(1, 33), title=[NAMES[k] for k in SHUFFLED])
    named.values["map"]["area"] = "number"
    doubt = doubt_of(named.run)
    assert (doubt.code, doubt.stops) == ("names_disagree", True)
    named.values["map"]["area_confirmed"] = True
    assert drawn(named.run()) == CODES
    del named.values["map"]["area_confirmed"]
    repair(named.values, doubt)
    assert drawn(named.run()) == [CODES[k] for k in SHUFFLED]


def test_a_confirmation_ends_with_the_column_that_it_was_given_for(named):
    with_shapes(named, number=range(1, 33), other=range(32, 0, -1), title=[NAMES[k] for k in SHUFFLED])
    named.values["map"] |= {"area": "number", "area_confirmed": True}
    work = Workspace()
    shutil.copytree(named.write().parent, work.sources.folder, dirs_exist_ok=True)
    work.adopt(parse_study(named.values))
    assert work.data().joins.doubts == work.data().joins.doubts == []
    work.section("map")["area"] = "other"
    with pytest.raises(DoubtfulJoin):
        work.data()


def test_a_row_number_is_not_believed_in_silence(small):
    with_shapes(small, OBJECTID=range(1, 33))
    assert "“OBJECTID” looks like a count of the rows" in notices(small.run())["row_number_field"]
    with_shapes(small, OBJECTID=range(1, 33), iso=[f"GT-{CODES[k]}" for k in SHUFFLED])
    repair(small.values, doubt_of(small.run))
    assert drawn(small.run()) == [CODES[k] for k in SHUFFLED]


def test_shuffled_populations_stop_the_study(small):
    small.areas["people"] = people = np.geomspace(200, 90_000, 32).round()
    with_shapes(small, number=range(1, 33), POP=people[SHUFFLED])
    doubt = doubt_of(small.run)
    assert (doubt.code, doubt.stops) == ("populations_disagree", True)


def test_regions_that_differ_stop_the_study(small):
    regions = np.repeat(["North", "South", "East", "West"], 8)
    small.areas["region"], small.values["areas"]["region"] = regions, "region"
    with_shapes(small, number=range(1, 33), REGION=np.roll(regions, 8))
    assert doubt_of(small.run).code == "regions_disagree"


@pytest.mark.parametrize("departments", [(1, 2, 10, 20), (1, 10, 11, 12)])
def test_01001_is_not_1001(small, departments):
    parts = [(department, number) for department in departments for number in range(1, 9)]
    long = [f"{department:02}{number:03}" for department, number in parts]
    recode(small, ["survey", "areas", "census"], long)
    with_shapes(small, code=[f"{department:02}{number:02}" for department, number in parts])
    doubt = doubt_of(small.run)
    assert (doubt.code, doubt.stops) == ("widths_differ", True)
    repair(small.values, doubt)
    assert drawn(small.run()) == long


@pytest.mark.parametrize("layout", ["{}7", "PE{}", "1{}", "{}00"])
def test_a_check_digit_or_a_prefix_is_dropped_in_every_file_that_has_it(small, layout):
    codes = [str(41000 + 137 * number) for number in range(32)]
    recode(small, ["survey", "areas", "census"], codes)
    expected = small.only("fh").run().estimates
    for table in (small.survey, small.census):
        table["code"] = table["code"].map(layout.format)
    with pytest.raises(InputError, match=rf"\({layout.format(codes[0])}, .*\({codes[0]}, (.|\n)*area_mask = "):
        small.run()
    small.only("direct")
    repair(small.values, doubt_of(small.run))
    pd.testing.assert_frame_equal(small.only("fh").run().estimates, expected)


def test_other_widths_of_a_split_code_are_proposed(small):
    small.survey["state"] = 7
    recode(small, ["areas"], range(7001, 7033))
    small.only("direct").values["survey"]["area"] = ["state", "code"]
    del small.values["census"]
    assert doubt_of(small.run).repairs[0].keys == {"survey": {"area_digits": [1, 3]}}


def test_value_labels_that_disagree_stop_the_study_and_replace_the_codes(named):
    expected = named.run().estimates
    recode(named, ["survey"], SHUFFLED + 1)
    with_labels(named, dict(zip((SHUFFLED + 1).tolist(), NAMES, strict=True)))
    doubt = doubt_of(named.run)
    assert (doubt.code, doubt.stops) == ("names_disagree", True)
    repair(named.values, doubt)
    pd.testing.assert_frame_equal(named.run().estimates, expected)


def test_one_code_that_bears_another_areas_name_is_reported(named):
    with_labels(named, dict(enumerate(NAMES[:30], start=1)) | {4: "Fig"})
    assert "04 (Fig / Dogwood)" in notices(named.run())["names_disagree"]


def test_no_repair_ends_a_clash_of_names_by_merging_areas():
    values = {
        "format": 1,
        "survey": {"file": "3388.sav", "area": "PROV"},
        "target": {"column": "EDAD", "poverty_line": 30},
        "map": {"boundaries": "spain-regions"},
        "estimator": [{"name": "direct", "method": "direct"}],
    }
    doubt = doubt_of(lambda: run_values(values, real_file("messy")))
    assert doubt.code == "names_disagree"
    assert not any(keys.get("area_mask") for each in doubt.repairs for keys in each.keys.values())


def test_shapes_of_smaller_areas_make_up_labelled_ones(small):
    del small.values["areas"]
    with_labels(small, dict(enumerate(NAMES, start=1)))
    towns = [f"{NAMES[(k + 1) % 32]}{'ton' * (k // 16)}" for k in range(64)]
    with_shapes(small, ADM1_NAME=NAMES * 2, ADM2_NAME=towns)
    small.values["map"]["name"] = "ADM2_NAME"
    finished = small.run()
    assert drawn(finished)[:30] == drawn(finished)[32:62] == CODES[:30]
    assert rows(finished, "direct")["name"].tolist() == NAMES[:30]


def test_boundaries_are_prepared_like_tables(small):
    with_shapes(small, code=[*CODES[:31], "old", "01"], kind=["land"] * 32 + ["lake"])
    small.values["map"] |= {"recode": {"code": {"old": "32"}}, "keep": [{"column": "kind", "values": ["land"]}]}
    finished = small.run()
    assert drawn(finished) == CODES
    assert len(finished.data.map.shapes) == 32


def test_two_districts_of_one_name_stay_apart(small):
    names, states = [*NAMES[:31], "Alder"], np.repeat(["North", "South"], 16)
    small.survey["state"] = states[small.survey["code"].astype(int) - 1]
    recode(small, ["survey"], [*NAMES[:29], "Alder", "", ""])
    del small.values["areas"], small.values["census"]
    doubt = doubt_of(small.only("direct").run)
    assert "Alder (North, South)" in str(doubt.reason)
    with_shapes(small, state=states, district=names)
    repair(small.values, doubt := doubt_of(small.run))
    finished = small.run()
    assert rows(finished, "direct")["n"].tolist() == [40] * 30
    assert (drawn(finished)[0], drawn(finished)[31]) == ("North › Alder", "South › Alder")


def test_a_table_of_areas_with_one_name_twice_is_offered_its_regions(small):
    states = dict(zip(CODES, np.repeat(["North", "South"], 16), strict=True))
    for table in (small.survey, small.areas, small.census):
        table["state"] = table["code"].map(states)
    expected = rows(small.only("fh").run(), "fh")["estimate"].tolist()
    recode(small, ["survey", "areas", "census"], NAMES[:16] * 2)
    repair(small.values, doubt_of(small.run))
    assert rows(small.run(), "fh")["estimate"].tolist() == pytest.approx(expected)


def test_a_field_that_the_study_names_is_not_second_guessed(small):
    with_shapes(small, gid=range(1, 33), district=SHUFFLED + 1)
    repair(small.values, doubt_of(small.run), 1)
    assert drawn(small.run()) == CODES


def test_the_surveys_figure_says_what_it_leaves_out(small):
    assert "survey_figure_partial" not in notices(small.only("fh").run())
    small.areas, small.survey["weight"] = small.areas[2:], 5
    small.survey.loc[small.survey["code"] == "03", "code"] = None
    assert "leaves out 10.0% of its weight" in notices(small.run())["survey_figure_partial"]


def test_a_groups_figure_counts_only_its_own_rows_without_an_area(small):
    small.survey["weight"], small.survey["zone"] = 5, ["rural", "urban"] * 600
    small.survey.loc[:119:2, "code"] = None
    small.only("fh").values["target"]["by"] = "zone"
    partial = [str(notice) for notice in small.run().notices() if notice.code == "survey_figure_partial"]
    assert partial
    assert all("rural" in text and "leaves out 10.0%" in text for text in partial)


def test_areas_numbered_within_regions_stay_apart(small):
    small.survey["region"], small.survey["code"] = divmod(small.survey["code"].astype(int) - 1, 6)
    del small.values["areas"], small.values["census"]
    repair(small.values, doubt_of(small.only("direct").run))
    assert rows(small.run(), "direct")["n"].tolist() == [40] * 30


def test_provinces_numbered_within_regions_stay_apart(small):
    small.areas["region"], small.areas["province"] = np.arange(32) // 8 + 1, np.arange(32) // 4 % 2 + 1
    small.only("direct").values["areas"] |= {"region": "region", "province": "province"}
    small.values["levels"] = ["province"]
    provinces = small.run().estimates.query("level == 'province'")
    assert provinces["n"].tolist() == [160] * 7 + [80]


def test_numbered_regions_take_the_names_that_the_boundaries_give_them(small):
    small.only("direct").values |= {"map": {"boundaries": "spain-provinces"}, "levels": ["region"]}
    names = small.run().data.regions
    small.areas["region"], small.values["areas"]["region"] = pd.factorize(names)[0] + 1, "region"
    regions = small.run().estimates.query("level == 'region'").set_index("area")["name"]
    assert regions["1"] == names["01"]
    assert set(regions) == set(names[:30])


@pytest.mark.parametrize(
    "names",
    [["রুমা", "রামু"], ["โนนสูง", "โนนสัง"], ["पाली", "पुली"], ["かき", "かぎ"], ["Đông Hòa", "Đồng Họa"], ["Май", "Маи"]],
)
def test_marks_that_are_letters_keep_names_apart(names):
    assert match_codes([names, names], lists=[]) == [dict(zip(names, names, strict=True))] * 2


def test_names_meet_without_their_spaces_and_optional_marks():
    spelt = ["Sa Kaeo", "La Paz", "El Progreso", "Орёл", "عَمّان"]
    other = ["SaKaeo", "LAPAZ", "Progreso", "Орел", "عمان"]
    assert list(match_codes([spelt, other], lists=[0, 1])[1].values()) == spelt


def test_nan_is_a_province(small):
    recode(small, ["survey", "areas", "census"], ["Nan", *NAMES[1:]])
    assert rows(small.only("eb").run(), "eb")["n"]["Nan"] == 40
    table = Table(name="t", frame=pd.DataFrame({"a": ["Nan", "Loei", "NaN", "NA"], "r": "North"}))
    assert area_labels(table, ["r", "a"]).dropna().tolist() == ["North › Nan", "North › Loei"]


@pytest.mark.parametrize("declared", [True, False])
def test_the_country_is_found_by_its_population(small, declared):
    if not declared:
        del small.values["areas"]["population"]
    expected = small.only("fh").run().estimates
    small.areas.loc[32] = ["99", "Freedonia", 6400, 0.0]
    finished = small.run()
    pd.testing.assert_frame_equal(finished.estimates, expected)
    assert "“99”" in notices(finished)["total_rows"]


def test_subtotals_are_found_by_their_populations(small):
    for position, name in ((-0.5, "North"), (15.5, "South")):
        small.areas.loc[position] = [name, name, 3200, 0.0]
    small.areas = small.areas.sort_index()
    assert "(2) look like totals" in notices(small.only("direct").run())["subtotal_rows"]


def test_the_number_of_a_person_is_never_the_area():
    sizes = np.random.default_rng(1).integers(1, 9, 400)
    persons, homes = np.concatenate([np.arange(1, size + 1) for size in sizes]), np.repeat(np.arange(400), sizes)
    frame = pd.DataFrame({"id_hogar": homes, "p00": persons, "depto": homes // 60 + 1, "mupio": homes // 5 % 12 + 1})
    for known in ([], [str(code) for code in range(1, 9)]):
        assert guess_area(Table(name="t", frame=frame), known) == "depto"


def test_check_shows_areas_side_by_side(named):
    with_shapes(named, code=range(1, 33), name=[name.upper() for name in NAMES])
    lines = match_lines(named.run().data)
    assert lines[0].endswith("are in every file. Their names agree. Matched by code alone: Survey, Census.")
    assert "Boundaries, by “code”: has 30 of the 30 areas of “Survey”. Their names agree." in lines
    assert [cell.strip() for cell in lines[5].split("|")] == ["01", "01 Alder", "01", "1 ALDER"]


class SharedCase:
    def __init__(self, name, folder):
        self.folder = shutil.copytree(shared_file(f"cases/joins/{name}"), folder / name, copy_function=shutil.copyfile)
        self.values = tomllib.loads((self.folder / "study.toml").read_text("utf-8"))

    def run(self):
        return run_values(self.values, self.folder)

    def mended(self):
        repair(self.values, doubt_of(self.run))
        return self.run()


@pytest.mark.parametrize("name", ["acs-two-header-rows", "gadm-name-without-space"])
def test_cases_in_which_every_area_finds_its_shape(name, tmp_path):
    data = SharedCase(name, tmp_path).run().data
    assert data.codes.isin(data.map.rows["area"]).tolist() == [True] * 12


def test_case_of_a_margin_of_error(tmp_path):
    case = SharedCase("acs-two-header-rows", tmp_path)
    assert "is headed as a margin of error" in notices(case.run())["margin_as_standard_error"]
    case.values["areas"] |= {"margin": case.values["areas"].pop("se"), "confidence": 0.9}
    assert rows(case.run(), "direct")["mse"].iloc[0] ** 0.5 == pytest.approx(0.0261, abs=5e-5)


@pytest.mark.parametrize("name", ["labelled-areas-to-names", "national-row-as-area"])
def test_cases_that_have_twelve_modelled_areas(name, tmp_path):
    estimates = rows(SharedCase(name, tmp_path).run(), "fay_herriot")
    assert estimates["source"].to_dict() == dict.fromkeys(NAMES[:12], "model")


def test_case_of_a_row_number_field(tmp_path):
    assert rows(SharedCase("map-row-number-field", tmp_path).mended(), "fay_herriot")["name"].tolist() == NAMES[:12]


def test_case_of_labels_that_disagree(tmp_path):
    case = SharedCase("stata-labels-disagree", tmp_path)
    with pytest.raises(InputError, match=r"same codes \(11\) to different areas: 2 \(Cedar / Birch\)"):
        case.run()
    rates = rows(case.mended(), "direct").set_index("name")["estimate"]
    assert rates[["Cedar", "Maple"]].tolist() == pytest.approx([0.4481, 0.5358], abs=5e-5)
    assert "Birch" not in rates


def test_case_of_a_check_digit(tmp_path):
    case = SharedCase("unmatched-codes-hidden", tmp_path)
    with pytest.raises(InputError, match=r'(?s)9100104.*910010.*12 of 12.*\[survey\] area_mask = "######x"'):
        check_study(case.folder)
    case.values["survey"]["area_mask"] = "######x"
    assert rows(case.run(), "fay_herriot")["source"].tolist() == ["model"] * 12


def test_case_of_vowel_signs(tmp_path):
    rates = rows(SharedCase("vowel-signs-merge-areas", tmp_path).run(), "direct")["estimate"]
    assert len(rates) == 6
    assert rates[["রুমা", "রামু", "โนนสูง", "โนนสัง"]].tolist() == pytest.approx([0.2422, 0.5364, 0.4455, 0.4079], abs=5e-5)
