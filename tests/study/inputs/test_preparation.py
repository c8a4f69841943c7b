"""Each step gives what doing the same by hand gives, on the survey and on a census read either way."""

import gzip

import numpy as np
import pandas as pd
import pytest

from sae_core.problems import InputError
from sae_core.tables import census_files, large_text
from tests.small_study import notices, rows, run_values


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.estimates, second.estimates, rtol=1e-9)


def test_classes_on_the_survey_and_the_census(small):
    step = {"name": "band", "method": "classes", "column": "age", "limits": [30, 65], "labels": ["young", "mid", "old"]}
    small.only("eb", covariates=[], factors=["band"])
    for role in ("survey", "census"):
        small.values[role]["derive"] = [step]
    prepared = small.run()
    for role in ("survey", "census"):
        table = getattr(small, role)
        table["band"] = np.select([table["age"] < 30, table["age"] < 65], ["young", "mid"], "old")
        del small.values[role]["derive"]
    assert_same(prepared, small.run())


def test_steps_follow_one_another(small):
    expected = small.only("eb").run()
    small.census = small.census.assign(
        place=small.census["zone"].map({"rural": 0, "urban": 9}), months=small.census["age"] * 12, per=12
    )
    small.census = small.census.drop(columns=["zone", "age"])
    small.values["census"] |= {
        "missing": {"place": [9]},
        "derive": [
            {"name": "zone", "method": "copy", "column": "place"},
            {"name": "age", "method": "per_person", "column": "months", "size": "per"},
        ],
        "recode": {"zone": {"0": "rural", "": "urban"}},
    }
    assert_same(small.run(), expected)


def test_a_yes_no_target_leaves_missing_codes_out(small):
    small.survey["status"] = np.resize([1, 2, 3, 99, 3], 1200)
    step = {"name": "poor", "method": "yes_no", "column": "status", "values": [1, 2, 7]}
    small.only("direct").values["survey"] |= {"missing": {"status": ["99"]}, "derive": [step]}
    small.values["target"] = {"column": "poor"}
    del small.values["survey"]["weight"]
    finished = small.run()
    assert (set(finished.estimates["estimate"]), set(finished.estimates["n"])) == ({0.5}, {32})
    assert "no row has 7" in notices(finished)["unknown_code"]


@pytest.mark.parametrize(("scale", "divisor"), [({}, 4), ({"exponent": 0.5}, 2), ({"children": "children"}, 2.1)])
def test_household_income_per_person(small, scale, divisor):
    expected = small.only("direct").run()
    small.survey = small.survey.assign(total=small.survey["income"] * divisor, members=4, children=2).drop(
        columns="income"
    )
    small.values["survey"]["derive"] = [
        {"name": "income", "method": "per_person", "column": "total", "size": "members", **scale}
    ]
    assert_same(small.run(), expected)


def test_a_recode_leaves_other_numbers_as_they_were(small):
    small.survey["income"] = (small.survey["income"] * 10).round()
    expected = small.only("direct").run()
    small.survey["income"] = small.survey["income"].map("{:,.0f}".format)
    small.values["survey"]["recode"] = {"income": {"top": 99999}}
    assert_same(small.run(), expected)


def test_a_filter_is_a_subpopulation_and_reaches_the_census(small):
    small.values["survey"]["keep"] = [{"column": "age", "min": 18, "max": 40}, {"column": "zone", "values": ["urban"]}]
    del small.values["areas"]["population"]
    filtered = small.run()
    assert "census_filtered" in notices(filtered)

    del small.values["survey"]["keep"]
    wanted = "age <= 40 and zone == 'urban'"
    small.census, whole = small.census.query(wanted), small.survey
    small.survey = whole.assign(income=whole["income"].where(whole.eval(wanted)))
    assert_same(small.run(), filtered)
    small.survey = whole.query(wanted)
    without_empty_psus = rows(small.run(), "direct")
    np.testing.assert_allclose(without_empty_psus["estimate"], rows(filtered, "direct")["estimate"])
    assert not np.allclose(without_empty_psus["mse"].fillna(0), rows(filtered, "direct")["mse"].fillna(0))


def test_a_filter_that_the_census_cannot_follow_is_a_serious_warning(small):
    small.values["survey"]["keep"] = [{"column": "weight", "max": 5.5}]
    assert ("census_not_filtered", "serious") in [(notice.code, notice.level) for notice in small.run().notices()]
    small.values["survey"]["keep"] = [{"column": "weight", "max": 1}]
    with pytest.raises(InputError, match="the filter keeps no row"):
        small.run()


def test_a_long_areas_table_is_filtered_and_a_second_one_joined(small):
    expected = small.run()
    small.areas[["code", "wealth"]].assign(name="x", code=small.areas["code"].astype(int))[::-1].to_csv(
        small.folder / "more.csv"
    )
    small.areas = pd.concat([small.areas.drop(columns="wealth").assign(year=year) for year in (2017, 2020)])
    small.values["areas"] |= {
        "keep": [{"column": "year", "values": [2020]}],
        "join": [{"file": "more.csv", "area": "code"}],
    }
    joined = small.run()
    assert_same(joined, expected)
    assert "name (2)" in joined.data.areas.columns


def test_area_covariates_and_populations_from_the_census(small):
    small.census["size"] = 1 + small.census["age"] % 3
    people = (
        small.census.loc[small.census.index.repeat(small.census["size"])]
        .assign(urban=lambda rows: rows["zone"] == "urban")
        .groupby("code")
    )
    small.areas = people.agg(
        mean_age=("age", "mean"), share_zone_urban=("urban", "mean"), people=("age", "size")
    ).reset_index()
    small.only("fh", covariates=["mean_age", "share_zone_urban"]).values["target"]["indicators"] = [
        "poverty_rate",
        "total",
    ]
    del small.values["areas"]["name"]
    expected = small.run()
    del small.values["areas"]
    small.values["census"] |= {"size": "size", "area_means": ["age"], "area_shares": ["zone"]}
    assert_same(small.run(), expected)


def untidy_census(census):
    table = census.assign(
        code=" " + census["code"] + " Área",
        age=(census["age"] * 1000.0).map("{:,.1f}".format).str.translate(str.maketrans(".,", ",.")),
    )
    return (
        "Censo de población\n\n"
        + table.rename(columns=str.upper).to_csv(sep=";", index=False)
        + "Total;;\n\nFuente: simulado\n"
    )


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize(
    "form", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "gz", "folder", "parquet", "parquet folder", "dta"]
)
def test_the_census_gets_the_same_tolerance_wherever_it_is_read(small, monkeypatch, form, in_place):
    small.survey["age"] *= 1000
    text = untidy_census(small.census)
    small.census["age"] *= 1000
    expected, path = small.only("eb", replicates=0).run(), small.folder / "census[1]"
    if "folder" in form:
        path.mkdir()
        for number, part in enumerate((small.census[:3000], small.census[3000:].iloc[:, ::-1])):
            (part.to_parquet if "parquet" in form else part.to_csv)(path / f"part{number}", index=False)
    elif form in ("parquet", "dta"):
        getattr(small.census, {"parquet": "to_parquet", "dta": "to_stata"}[form])(path)
    else:
        path.write_bytes(gzip.compress(text.encode()) if form == "gz" else text.encode(form))
    if in_place:
        monkeypatch.setattr(census_files, "IN_PLACE_BYTES", 20_000)
        monkeypatch.setattr(large_text, "HEAD_BYTES", 8000)
    small.values["census"]["file"] = path.name
    assert_same(run_values(small.values, small.folder), expected)


def test_codes_match_in_any_case_and_with_thousands_separators(small):
    small.survey["income"] = (small.survey["income"] * 10).round().mask(small.survey.index % 7 == 0)
    small.only("direct").values["survey"]["keep"] = [{"column": "zone", "values": ["urban"]}]
    small.values["target"]["poverty_line"] = 7000
    expected = small.run()
    small.survey.loc[::3, "zone"] = small.survey["zone"].str.upper()
    small.survey["income"] = small.survey["income"].fillna(999_999).map("{:,.0f}".format)
    small.values["survey"]["missing"] = {"income": [999_999]}
    assert_same(small.run(), expected)


def test_a_filter_does_not_move_a_relative_line(small):
    small.only("direct").values["target"]["poverty_line"] = {"median_share": 0.6}
    line = small.run().data.survey.line[0]
    small.values["survey"]["keep"] = [{"column": "age", "min": 60}]
    assert small.run().data.survey.line[0] == line


def test_recoded_areas_keep_their_zeros(small):
    small.only("direct").values["survey"]["recode"] = {"code": {"02": "01"}}
    del small.values["areas"], small.values["census"]
    assert rows(small.run(), "direct")["n"]["01"] == 80


def test_a_census_filter_adds_to_the_surveys_and_is_reported(small):
    small.only("eb").values["survey"]["keep"] = [{"column": "age", "min": 30}]
    expected = small.run()
    small.values["census"]["keep"] = [{"column": "code", "min": 1}]
    assert_same(small.run(), expected)
    assert "filtered on code, and the survey is not" in notices(small.run())["census_own_filter"]
