import io
import json

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from sae_core.language import current_language
from sae_core.reporting import files
from sae_core.reporting.diagnostic_charts import diagnostic_charts
from tests.small_study import rows

HOSTILE = ["=1+1", "</script><img src=x>", "{=1+1}", "-2+3"]


@pytest.fixture
def finished(small):
    small.areas.loc[:3, "name"] = HOSTILE
    small.values["map"] = {"boundaries": "spain-provinces"}
    return small.run()


def test_names_stay_text_in_csv_and_excel(finished):
    table = pd.read_csv(io.BytesIO(files.estimates_csv(finished)))
    assert table["name"][:4].tolist() == ["'=1+1", HOSTILE[1], "{=1+1}", "'-2+3"]
    assert table["estimate"].tolist() == finished.estimates["estimate"].tolist()
    sheet = CalamineWorkbook.from_filelike(io.BytesIO(files.workbook(finished))).get_sheet_by_index(0).to_python()
    assert [row[3] for row in sheet[1:5]] == HOSTILE


def test_the_map_holds_no_markup_of_the_users_and_no_suppressed_value(finished):
    page = files.map_file(finished).decode()
    assert "<img src=x>" not in page
    view = json.loads(page.split("const view = ")[1].split(";\n")[0])
    layer = next(each for each in view["layers"] if (each["estimator"], each["level"]) == ("direct", "area"))
    direct = pd.DataFrame({key: layer[key] for key in ("estimate", "upper", "quality")}, view["levels"][0]["codes"])
    expected = rows(finished, "direct")
    hidden = expected.index[expected["quality"] == "suppress"]
    assert len(hidden) > 0
    assert direct.loc[hidden, ["estimate", "upper"]].isna().all(axis=None)
    assert direct["estimate"].dropna().to_dict() == pytest.approx(expected["estimate"].drop(hidden).to_dict())


@pytest.mark.parametrize("language", ["en", "es"])
def test_every_model_has_its_charts_with_named_points(finished, language):
    current_language.set(language)
    for result, count in zip(finished.estimators[1:], (10, 11), strict=True):
        charts = diagnostic_charts(finished, result, "poverty_rate")
        assert len({chart.title for chart in charts}) == count
        of_areas = [chart for chart in charts if len(chart.figure.data[-1].text or ()) >= 30]
        assert len(of_areas) == 8
        for chart in of_areas:
            names = {name for trace in chart.figure.data if trace.mode == "markers" for name in trace.text}
            assert {"Área 07", "&lt;/script&gt;&lt;img src=x&gt;"} <= names
            assert str(chart.verdict.message).endswith(".")
