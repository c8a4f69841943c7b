import geopandas as gpd
import pandas as pd
import pytest
import shapely

from geodata import built_in_boundaries
from geodata.choropleth import MapGeometry
from sae_core.problems import InputError
from sae_core.reporting.atlas.building import area_outlines
from sae_core.study.checks.matching import match_report
from tests.small_study import notices, rows


def rename_areas(small, tables, labels):
    mapping = dict(zip([f"{number:02}" for number in range(1, 33)], labels, strict=True))
    for name in tables:
        getattr(small, name)["code"] = getattr(small, name)["code"].map(mapping)


@pytest.fixture
def provinces():
    return built_in_boundaries("spain-provinces")["name"][:32].tolist()


def test_a_code_split_over_columns(small):
    expected = small.run().estimates
    for name in ("survey", "census"):
        table = getattr(small, name)
        table["tens"], table["ones"] = divmod(table.pop("code").astype(int), 10)
        small.values[name]["area"] = ["tens", "ones"]
    pd.testing.assert_frame_equal(small.run().estimates, expected)


def test_the_digits_of_a_part_can_be_given(small):
    small.survey["state"] = 7
    rename_areas(small, ["areas"], [7000 + number for number in range(1, 33)])
    small.only("fh").values["survey"] |= {"area": ["state", "code"], "area_digits": [1, 3]}
    del small.values["census"]
    assert rows(small.run(), "fh")["n"]["7012"] == 40


def test_names_find_their_codes_through_the_areas_table(small, provinces):
    small.areas["name"] = provinces
    expected = small.run().estimates
    spelt = [name.split("/")[-1].upper().replace("Á", "A").replace("A CORUÑA", "Coruña, A") for name in provinces]
    rename_areas(small, ["survey", "census"], spelt)
    pd.testing.assert_frame_equal(small.run().estimates, expected)


def test_a_near_miss_is_suggested_and_joined_only_when_confirmed(small, provinces):
    small.areas["name"] = provinces
    rename_areas(small, ["survey"], [name.replace("Albacete", "Albazete") for name in provinces])
    unconfirmed = small.run()
    assert "Albazete → Albacete" in notices(unconfirmed)["near_misses"]
    assert rows(unconfirmed, "fh")["source"]["02"] == "synthetic"
    (miss,) = match_report(unconfirmed.data).near_misses
    small.values[miss.role]["rename"] = {miss.label: miss.area}
    assert rows(small.run(), "fh")["source"]["02"] == "model"


def test_a_near_miss_with_the_boundaries(small, provinces):
    rename_areas(small, ["survey", "census", "areas"], [name.replace("Albacete", "Albazete") for name in provinces])
    del small.values["areas"]["name"]
    small.only("direct").values["map"] = {"boundaries": "spain-provinces"}
    unconfirmed = small.run()
    assert "(1): Albazete." in notices(unconfirmed)["no_shape"]
    (miss,) = match_report(unconfirmed.data).near_misses
    small.values["map"]["rename"] = {miss.label: miss.area}
    assert "no_shape" not in notices(small.run())


def test_homonyms_need_their_region(small):
    small.areas["name"] = [f"Town {chr(65 + number % 16)}" for number in range(32)]
    small.areas["region"] = ["North"] * 16 + ["South"] * 16
    small.values["areas"]["region"] = "region"
    expected = small.run().estimates
    small.survey = small.survey.merge(small.areas[["code", "name", "region"]]).drop(columns="code")
    small.values["survey"]["area"] = "name"
    with pytest.raises(InputError, match=r"belong to more than one area: Town A \(01, 17\)"):
        small.run()
    small.values["survey"]["area"] = ["region", "name"]
    pd.testing.assert_frame_equal(small.run().estimates, expected)


def test_old_nuble_codes_are_noticed_and_updated(small):
    now = ["16101", "16102", "16202", *map(str, range(13101, 13130))]
    rename_areas(small, ["areas", "census"], now)
    rename_areas(small, ["survey"], ["8401", "8402", "8403", *now[3:]])
    assert 'crosswalk = "chile-2018"' in notices(small.run())["old_codes"]
    small.values["survey"]["crosswalk"] = "chile-2018"
    updated = small.run()
    assert rows(updated, "eb")["n"][now[:3]].tolist() == [40] * 3
    assert "8403 → 16202" in notices(updated)["codes_changed"]


def test_a_crosswalk_file_can_merge_areas_but_not_split_them(small):
    small.only("direct").values["survey"]["crosswalk"] = "changes.csv"
    (small.folder / "changes.csv").write_text("from,to\n2,1\n")
    assert rows(small.run(), "direct")["n"]["01"] == 80
    (small.folder / "changes.csv").write_text("from,to\n2,1\n2,3\n")
    with pytest.raises(InputError, match=r"changes\.csv, column “from”, rows 2, 3: one old code has several"):
        small.run()


def test_nothing_matching_is_serious_and_shows_both_sides(small):
    rename_areas(small, ["areas"], range(501, 533))
    assert "“Survey” (01, 02, 03) and “Areas table” (501, 502, 503)" in str(small.only("direct").run().notices()[0])


def test_rows_of_totals_are_no_areas(small):
    expected = small.run().estimates
    small.areas.loc[32] = ["Total", "", 6400, 0.0]
    small.areas.loc[33] = ["", "Total país", 6400, 0.0]
    finished = small.run()
    pd.testing.assert_frame_equal(finished.estimates, expected)
    assert "(2) are not areas, and are left out: 34, 35" in notices(finished)["total_rows"]


def test_awkward_shapes_are_repaired_joined_and_reported(small):
    bow_tie = shapely.Polygon([(176, 0), (177, 1), (177, 0), (176, 1)])
    across = shapely.Polygon([(179, 0), (-179, 0), (-179, 1), (179, 1)])
    shapes = [
        bow_tie,
        shapely.box(177, 0, 178, 1),
        shapely.box(178, 0, 179, 1),
        across,
        None,
        shapely.box(-179, 0, -178, 1),
    ]
    frame = gpd.GeoDataFrame({"serial": range(101, 107), "id": [1, 2, 2, 3, 4, 77]}, geometry=shapes, crs=4326)
    frame.to_file(small.folder / "shapes.geojson")
    small.only("direct").values["map"] = {"boundaries": "shapes.geojson"}
    finished = small.run()
    assert "(29): Área 04" in notices(finished)["no_shape"]
    assert "(1): 77" in notices(finished)["shape_without_data"]
    drawn = area_outlines(finished.data.map)
    (only,) = MapGeometry(drawn.shapes).frames
    areas = pd.Series(shapely.area(only.polygons)).groupby(drawn.areas.index[only.areas]).sum()
    assert areas.to_dict() == pytest.approx({"01": 0.5, "02": 2, "03": 2, "77": 1}, rel=1e-3)
    assert only.box[2] - only.box[0] == pytest.approx(6, rel=1e-3)
