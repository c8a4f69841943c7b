"""Every real file opens with the rows and values that its publisher's notes give."""

import numpy as np
import pandas as pd
import pytest

from geodata import built_in_boundaries
from geodata.errors import BoundaryError, UnknownCrs
from geodata.reading import read_boundaries
from sae_core.problems import InputError
from sae_core.study.inputs.boundaries import field_table
from sae_core.study.inputs.joins.map_field import field_matches
from sae_core.study.inputs.prepared import prepare_table
from sae_core.study.spec.sections import TableSpec
from sae_core.tables.codes import loose_keys
from sae_core.tables.crosswalks import CROSSWALKS, translated
from sae_core.tables.names import Directory
from sae_core.tables.options import ReadOptions
from sae_core.tables.reader import read_table
from sae_core.tables.table import AmbiguousNumber
from tests.shared import real_file

ROWS = {
    "chile_casen2017/census*": 59_660, "chile_casen2017/cov*": 345, "chile_casen2017/eclac_direct.csv": 324,
    "*/eclac_*results.csv": 345, "*/eclac_smoothed*": 102, "chile_casen2017/survey*": 216_439,
    "*/original/Aux*": 345, "*/original/base*": 102, "*/original/censo*": 59_660, "*/original/directo*": 324,
    "*/original/encuesta*": 216_439, "*/original/[es][st][ta]*": 345, "*/original/mapa*": 345,
    "chile_official/[Ee]stimaciones*": 345, "chile_official/PLANILLA*": 345, "chile_official/Pobreza*": 334,
    "chile_official/censo*": 11_764, "colombia*/base*": 379, "colombia*/state*": 1122,
    "dominican*/censo*": 14_120, "dominican*/encuesta*": 76_071, "dominican*/state*": 155,
    "ghana*/FH*": 216, "ghana*/direct_glss7.dta": 214, "ghana*/*region.dta": 10,
    "guatemala*/censo*": 55_454, "guatemala*/encuesta*": 52_675, "guatemala*/state*": 340, "italy*/emilia.*": 190,
    "messy/2020.csv": 2469 + 33, "messy/31097.csv": 22, "messy/3388.sav": 3871, "messy/Direct*": 324,
    "messy/casen_2017*": 8055, "messy/casen_comunas.csv": 335, "messy/co-est*": 3195, "messy/cod_*": 8124,
    "messy/datos*": 345, "messy/fh_arcsin.xlsx": 345, "mexico*/data.csv": 1865,
    "spain/37677*": 1_003_104, "spain/3996.csv": 5724, "spain/census*": 8131, "spain/distribution*": 195_312,
    "spain/epa*": 158_915, "uruguay*/base*": 464, "uruguay*/censo*": 73_731, "uruguay*/encuestaURY*": 38_207,
    "uruguay*/encuesta_M*": 53_769, "uruguay*/state*": 1063, "us_acs2023/*": 3144,
}  # fmt: skip
SHAPES = {
    "chile_casen2017/comunas.geojson": 345, "dominican_2021/DOM_provincias_shp.zip": 32,
    "guatemala_2014/Guatemala_adm2_shp.zip": 342, "italy_emilia/emilia_districts.gpkg": 38,
    "messy/colombia_depto_shp.zip": 33, "messy/r13.topojson": 52, "mexico_truth/municipios.topojson": 2465,
    "messy/georgia_no_prj_shp.zip": 159,
}  # fmt: skip
REFUSED = {"spain/EPAWEBT0416.zip": "fixed-width", "italy_emilia/emilia_shp.rda": "no data frame"}


def opened(pattern, **options):
    return read_table(next(real_file("").glob(pattern)), ReadOptions(**options))


def test_the_lists_here_leave_no_file_out():
    folder = real_file("")
    listed = {
        path
        for pattern in (*ROWS, *SHAPES, *REFUSED, "*.md", "*.tsv", "spain/disereg*")
        for path in folder.glob(pattern)
    }
    assert {path for path in folder.rglob("*") if path.is_file()} == listed


@pytest.mark.parametrize(("pattern", "rows"), ROWS.items())
def test_rows(pattern, rows):
    tables = [read_table(path) for path in real_file("").glob(pattern)]
    assert {len(table.frame) for table in tables} == {rows}
    assert [str(notice) for table in tables for notice in table.notices if notice.level != "info"] == []


@pytest.mark.parametrize(("name", "cause"), REFUSED.items())
def test_refusals_give_the_cause(name, cause):
    with pytest.raises(InputError, match=cause):
        opened(name)


@pytest.mark.parametrize(
    ("original", "converted"),
    [
        ("*/original/censo*", "chile_casen2017/census_cells.csv.gz"),
        ("*/original/Aux*", "chile_casen2017/covariates_admin2020.csv"),
        ("*/original/base*", "chile_casen2017/eclac_smoothed_variances.csv"),
        ("italy*/emilia.rda", "italy*/emilia.csv"),
    ],
)
def test_r_files_equal_the_csv_that_r_wrote_from_them(original, converted):
    ours, theirs = opened(original), pd.read_csv(next(real_file("").glob(converted)))
    for column in theirs:
        if pd.api.types.is_numeric_dtype(theirs[column]):
            np.testing.assert_allclose(ours.numbers(column).values, theirs[column], rtol=1e-12)
        else:
            assert ours.spellings(column).tolist() == theirs[column].tolist()


def test_values():
    assert opened("us_acs2023/*").numbers("snap").values[0] == 8029
    rates = opened("spain/3996.csv").numbers("Total").values
    assert np.nanmin(rates) > 0
    assert 60 < np.nanmax(rates) < 100
    gini = opened("spain/37677*").numbers("Total")
    assert (np.nanmax(gini.values) < 100, gini.notices) == (True, ())
    assert np.nanmax(opened("messy/casen_comunas.csv").numbers("pobreza_p").values) < 1
    assert "Doña Ana County" in set(opened("messy/co-est*").frame["CTYNAME"])
    assert "FH_BENCH" in opened("messy/fh_arcsin.xlsx").columns
    assert opened("messy/casen_2017*").value_labels["pobreza"]["3"] == "No pobres"
    assert opened("messy/3388.sav").value_labels["PROV"]["28"] == "Madrid"
    assert opened("chile_official/Pobreza*").columns[3] == "Año 2009 Incidencia pobreza"
    sinim = opened("messy/datos*")
    assert "No Recepcionado" in str(sinim.numbers(sinim.columns[3]).notices[0])


def test_madrids_income_is_a_question():
    with pytest.raises(AmbiguousNumber, match=r"17\.586"):
        opened("messy/31097.csv").numbers("Total")
    assert opened("messy/31097.csv", decimal=",").numbers("Total").values[0] == 17_586


def prepared(pattern, **spec):
    return prepare_table(opened(pattern), TableSpec(file="", **spec), drop_filtered=True)


def test_mexicos_municipalities_add_up_once_the_totals_are_out():
    table = prepared("messy/2020.csv", area="column_1")
    assert (len(table.labels), table.numbers("Total").sum()) == (2469, 126_014_024)


@pytest.mark.parametrize(
    ("pattern", "spec", "boundaries", "matched"),
    [
        ("messy/2020.csv", {"area": "column_1"}, "mexico-municipalities", 2465),
        ("messy/co-est*", {"area": ["STATE", "COUNTY"]}, "us-counties", 3133),
        ("messy/cod_*", {"area": ["CPRO", "CMUN"]}, "spain-municipalities", 8124),
        ("spain/3996.csv", {"area": "Provincias"}, "spain-provinces", 52),
        ("spain/37677*", {"area": "Municipios"}, "spain-municipalities", 8131),
        ("messy/3388.sav", {"area": "PROV"}, "spain-provinces", 52),
        ("chile_official/censo*", {"area": "cut_comuna"}, "chile-comunas", 345),
        ("chile_official/Pobreza*", {"area": "Identificador Comuna"}, "chile-comunas", 313),
    ],
)
def test_codes_join_the_built_in_boundaries(pattern, spec, boundaries, matched):
    labels = prepared(pattern, **spec).labels.cat.categories
    assert len(loose_keys(labels) & loose_keys(list(built_in_boundaries(boundaries)["code"]))) == matched


def test_the_nuble_crosswalk_leads_each_old_code_to_its_own_name():
    old, now = opened("chile_official/Pobreza*").frame, built_in_boundaries("chile-comunas")
    directory = Directory(now[["code", "name", "region"]].itertuples(index=False))
    changes = translated(list(old.iloc[:, 0]), CROSSWALKS["chile-2018"])
    moved = {
        name: changes[code] for code, name in zip(old.iloc[:, 0], old["Comuna"], strict=True) if changes[code] != code
    }
    assert len(moved) == 21
    assert [name for name, code in moved.items() if directory.codes(name) != [code]] == []


@pytest.mark.parametrize(("name", "count"), SHAPES.items())
def test_boundaries(name, count):
    if "no_prj" in name:
        with pytest.raises(UnknownCrs):
            read_boundaries(real_file(name))
    frame = read_boundaries(real_file(name), crs="EPSG:26916" if "no_prj" in name else None)
    west, south, east, north = frame.total_bounds
    assert (len(frame), frame.is_valid.all(), frame.is_empty.any()) == (count, True, False)
    assert 1 < east - west < 50
    assert 1 < north - south < 50


@pytest.mark.parametrize(
    ("shapes", "table", "column", "field", "matched"),
    [
        ("italy_emilia/emilia_districts.gpkg", "italy*/emilia.csv", "id", "NAME_DISTRICT", 38),
        ("messy/colombia_depto_shp.zip", "colombia*/state*", "dam", "DPTO", 33),
        ("chile_casen2017/comunas.geojson", "chile_casen2017/cov*2020.csv", "comuna", "codigo_comuna", 345),
    ],
)
def test_the_code_field_is_found_by_matching(shapes, table, column, field, matched):
    fields = field_table(read_boundaries(real_file(shapes)), shapes)
    matches = field_matches(fields, list(opened(table).spellings(column).cat.categories))
    assert max(matches.items(), key=lambda item: item[1]) == (field, matched)


def test_r_shapes_are_refused_as_boundaries():
    with pytest.raises(BoundaryError, match="not a boundary file"):
        read_boundaries(real_file("chile_casen2017/original/mapa_comunas.rda"))
