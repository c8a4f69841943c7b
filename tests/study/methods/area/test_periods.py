import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sae_core import InputError, check_study, run_study
from sae_core.post_estimation.changes import change, results_over_time, stability
from sae_core.study.inputs.periods import period_times
from tests.small_study import run_values
from tests.study.labour import COMPOSITIONAL, DIRECT, FH, LabourStudy, wide

SHARE = "share_unemployed"
YEARS = ["2001", "2002", "2003", "2004"]


@pytest.fixture
def labour(tmp_path):
    study = LabourStudy(tmp_path, periods=4)
    return study.using(DIRECT, FH, target={"indicators": [SHARE], "ratios": {}})


def test_a_separate_fit_is_that_of_the_period_alone(labour):
    labour.using(DIRECT, FH, COMPOSITIONAL, weights={"calibration": "raking", "population": "region"})
    together = labour.run()
    labour.survey, labour.areas = labour.survey.query("year == 2002"), labour.areas.query("year == 2002")
    del labour.values["survey"]["period"]
    alone = labour.run()
    for name, column in (("direct", "mse"), ("fh", "estimate"), ("compositional", "estimate")):
        assert wide(together, name, column).loc["2002"].to_numpy() == approx(wide(alone, name, column).to_numpy())


def test_the_files_have_the_period_and_the_changes(labour, tmp_path):
    results = run_study(labour.using(DIRECT, FH, levels=["region"]).write())
    results.save(tmp_path / "out")
    changes = pd.read_csv(tmp_path / "out" / "changes.csv", dtype={"period": str, "previous_period": str})
    assert set(results.diagnostics["period"]) == {model["period"] for model in results.models} == set(YEARS)
    row = changes.query("estimator == 'fh' and area == 'A003' and period == '2003'").iloc[0]
    own = results.estimates.query("estimator == 'fh' and area == 'A003'").set_index("period")
    assert row["previous_period"] == "2002"
    assert row["change"] == approx(own["estimate"]["2003"] - own["estimate"]["2002"])
    assert row["upper"] - row["change"] == approx(1.959964 * np.sqrt(own["mse"]["2003"] + own["mse"]["2002"]))
    assert len(changes.query("level == 'region'")) == 2 * 5 * 3


@pytest.mark.parametrize("options", [{"time": "ar1"}, {"time": "independent", "spatial": "sar", "benchmark": "region"}])
def test_a_joint_model_is_steadier_and_measures_change_more_exactly(labour, options):
    finished = labour.using(FH, {**FH, "name": "joint", **options}).run()
    separate, joint = (results_over_time(finished, name, None) for name in ("fh", "joint"))
    truth = labour.truth.query("indicator == @SHARE").set_index(["period", "area"])["truth"]
    errors = {name: ((wide(finished, name)[SHARE] - truth) ** 2).mean() for name in ("fh", "joint")}
    assert errors["joint"] < errors["fh"]
    assert change(*joint[:2], SHARE)["se"].mean() < 0.9 * change(*separate[:2], SHARE)["se"].mean()
    deciles = stability(joint, SHARE)
    direct = wide(labour.using(DIRECT).run(), "direct")[SHARE].groupby("area").std()
    assert deciles["direct"].to_numpy() == approx(np.quantile(direct, np.arange(11) / 10))
    assert deciles["model"][0.5] < deciles["direct"][0.5]


def test_a_joint_model_fills_gaps_and_keeps_its_numbers_when_saved(labour):
    labour.survey = labour.survey.query("not (code == 'A003' and year == 2002)")
    labour.areas = labour.areas.query("not (code == 'A007' and year == 2004)")
    finished = labour.using({**FH, "time": "ar1", "selection": "bic", "covariates": []}).run()
    source, mse = (wide(finished, "fh", column)[SHARE] for column in ("source", "mse"))
    assert (source["2002", "A003"], source["2002", "A007"]) == ("model", "synthetic")
    assert ("2004", "A007") not in source
    assert mse["2002", "A003"] > mse["2001", "A003"]
    assert "A007" in finished.data.codes
    pd.testing.assert_frame_equal(
        run_values(finished.settled_study.to_dict(), labour.folder).estimates, finished.estimates
    )


def test_an_area_that_one_periods_table_lacks_makes_no_regional_change(labour):
    labour.using(DIRECT, FH, levels=["region"])
    whole = wide(labour.run(), "direct", level="region")
    labour.areas = labour.areas.query("not (code == 'A001' and year == 2002)")
    finished = labour.run()
    pd.testing.assert_frame_equal(wide(finished, "direct", level="region"), whole)
    assert list(change(*results_over_time(finished, "fh", None)[:2], SHARE, "region").index) == list("WXYZ")
    assert any(notice.code == "partly_added_up" for notice in finished.notices())


def test_a_group_must_be_in_every_period(labour):
    labour.survey["half"] = (labour.survey["age"] % 2).where(labour.survey["year"] != 2003, 0)
    with pytest.raises(InputError, match="“2003” has nobody in these groups: half = 1"):
        labour.using(DIRECT, target={"by": "half"}).run()


def test_groups_within_periods(labour):
    labour.survey["half"] = labour.survey["age"] % 2
    finished = labour.using(DIRECT, {**FH, "time": "ar1"}, target={"by": "half"}).run()
    table = finished.estimates.query("estimator == 'direct' and area == 'A003' and period == '2002' and group == '1'")
    rows = labour.survey.query("code == 'A003' and year == 2002 and half == 1")
    assert table["estimate"].item() == approx(np.average(rows["status"] == "unemployed", weights=rows["weight"]))
    assert finished.estimates.query("estimator == 'fh'").groupby(["group", "period"]).size().tolist() == [60] * 8


def test_a_table_with_one_row_an_area_serves_every_period(labour):
    every = wide(labour.run(), "fh")
    labour.areas = labour.areas.query("year == 2001")
    pd.testing.assert_frame_equal(wide(labour.run(), "fh"), every)


def test_a_notice_names_its_periods_unless_it_concerns_all(labour):
    labour.survey.loc[labour.survey.query("year == 2003").index[0], "status"] = None
    labour.areas.loc[labour.areas["code"] == "A007", "jobless"] = None
    found = check_study(labour.write())
    assert [text[:5] for text in found if "rows with no value" in text] == ["2003:"]
    assert [text[:10] for text in found if text.endswith("leave out: jobless.")] == ["Some areas"]


@pytest.mark.parametrize(
    "labels",
    [
        ["2021T4", "2022T1", "2022T2", "2022T10"],
        ["Q4 2021", "Q1 2022", "Q2 2022", "Q3 2022"],
        [8, 9, 10, 11],
        ["12/31/2021", "03/31/2022", "06/30/2022", "09/30/2022"],
        ["31/12/2021", "31/03/2022", "30/06/2022", "30/09/2022"],
    ],
)
def test_periods_are_put_in_order_of_time(labour, labels):
    for table in (labour.survey, labour.areas):
        table["year"] = table["year"].map(dict(zip([2003, 2001, 2004, 2002], labels, strict=True)))
    assert list(labour.using(DIRECT).run().data.periods) == list(map(str, labels))


@pytest.mark.parametrize("seasons", [["winter", "spring", "summer", "autumn"], ["3T21", "4T21", "1T22", "2T22"]])
def test_words_and_short_years_need_their_order(labour, seasons):
    for table in (labour.survey, labour.areas):
        table["year"] = np.array(seasons)[table["year"] - 2001]
    with pytest.raises(InputError, match="place in time of these periods is not known"):
        labour.run()
    assert list(labour.using(DIRECT, survey={"period_order": seasons}).run().data.periods) == seasons


def test_years_keep_their_gaps():
    assert period_times(["2015", "2017", "2020", "2022"]) == (0, 2, 5, 7)
    assert period_times(["2011", "2013", "2017"]) == (0, 1, 3)
    assert period_times(["2021Q4", "2022Q1"]) == (0, 1)


def test_faulty_periods(labour):
    with pytest.raises(InputError, match="describe one period"):
        labour.using({**FH, "benchmark": "national", "benchmark_values": {SHARE: {"national": 0.1}}}).run()
    with pytest.raises(InputError, match="no MSE of that kind"):
        labour.using({**FH, "time": "ar1", "mse": "analytical"}).run()
    with pytest.raises(InputError, match="at least 3 periods, and the data has 2"):
        labour.using({**FH, "time": "ar1"}, survey={"keep": [{"column": "year", "max": 2002}]}).run()
    labour.areas = labour.areas.query("year != 2002")
    with pytest.raises(InputError, match=r"areas.csv.* has no row for the period “2002”"):
        labour.run()
    labour.survey.loc[4, "year"] = None
    with pytest.raises(InputError, match="rows 6: the row has no period"):
        labour.using(DIRECT, survey={"keep": []}).run()
