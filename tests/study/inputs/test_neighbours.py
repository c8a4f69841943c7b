import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import shapely
from pytest import approx

from geodata.neighbours import touching
from sae_core import InputError, run_study
from sae_core.study.bundle import write_bundle
from sae_core.study.inputs.sources import Sources
from sae_core.study.models_json import models_document
from tests.small_study import notices, rows
from tests.study.labour import FH, LabourStudy, wide

SPATIAL = {**FH, "spatial": "sar"}


@pytest.fixture
def labour(tmp_path):
    return LabourStudy(tmp_path).using(SPATIAL, target={"indicators": ["share_unemployed"], "ratios": {}})


def test_shapes_touch_across_a_hairline_gap_and_no_further():
    shapes = np.array(
        [shapely.box(0, 0, 1, 1), shapely.box(1.0001, 0, 2, 1), shapely.box(2.1, 0, 3, 1), shapely.Polygon()]
    )
    assert sorted(touching(shapes).T.tolist()) == [[0, 1], [1, 0]]


def test_spains_borders_and_islands(small):
    small.only("fh", spatial="sar").values["map"] = {"boundaries": "spain-provinces"}
    finished = small.run()
    codes = finished.data.codes
    weights = pd.DataFrame(finished.data.neighbours.weights(codes).toarray(), codes, codes)
    assert list(codes[weights.loc["15"] > 0]) == ["27"]  # A Coruña's other neighbour is not in the study
    assert "Área 07 → " in notices(finished)["islands_linked"]
    assert rows(finished, "fh")["mse"].gt(0).sum() == 32


def test_pairs_may_be_listed_once_in_any_order_and_scale(labour):
    both = wide(labour.run(), "fh")
    once = labour.neighbours[labour.neighbours["from"] < labour.neighbours["to"]]
    for pairs in (once.iloc[::-1].assign(weight=7), once.set_axis(["a", "b"], axis="columns")):
        labour.neighbours = pairs
        assert wide(labour.run(), "fh").to_numpy() == approx(both.to_numpy())


def test_areas_without_neighbours_and_unknown_ones_are_reported(labour):
    labour.neighbours = labour.neighbours.replace("A011", "elsewhere")
    found = notices(labour.run())
    assert "A011" in found["no_neighbours"]
    assert "elsewhere" in found["unknown_neighbours"]


def test_morans_i_suggests_the_spatial_model_only_where_neighbours_are_alike(labour):
    assert "neighbours_alike" not in notices(labour.using(FH).run())
    south = (labour.survey["code"] >= "A030") & (labour.survey["age"] < 24)
    labour.survey.loc[south, "status"] = "unemployed"
    finished = labour.using(FH, {**SPATIAL, "name": "sar"}).run()
    plain, spatial = (model["measures"] for model in models_document(finished)["models"])
    assert plain["moran_p_value"] < 0.001 < spatial["moran_p_value"]
    assert spatial["rho"] > 0.5
    assert spatial["aic"] < plain["aic"]
    assert [str(notice)[:12] for notice in finished.notices() if notice.code == "neighbours_alike"] == ["Fay-Herriot:"]
    mse = [wide(finished, name, "mse").loc[["A007", "A017", "A047", "A057"]].mean().item() for name in ("sar", "fh")]
    assert mse[0] < mse[1]


def test_unit_level_models_get_morans_i_too(small):
    small.only("eb").values["map"] = {"boundaries": "spain-provinces"}
    assert -1 < models_document(small.run())["models"][0]["measures"]["moran_i"] < 1


def test_saved_work_carries_the_file(labour, tmp_path):
    finished, packed = labour.run(), io.BytesIO()
    write_bundle(finished.study, Sources(tmp_path), packed)
    (tmp_path / "work.zip").write_bytes(packed.getvalue())
    assert "neighbours.csv" in zipfile.ZipFile(packed).namelist()
    pd.testing.assert_frame_equal(run_study(tmp_path / "work.zip").estimates, finished.estimates)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda pairs: pairs.assign(weight=-1), "a weight must be 0 or more"),
        (lambda pairs: pairs.assign(km=1), "none is called weight"),
        (lambda pairs: pairs.assign(to=pairs["from"]).drop_duplicates(), "cannot be its own neighbour"),
        (lambda pairs: pd.concat([pairs, pairs.head(1)]), "appears more than once"),
        (lambda pairs: pairs.assign(to=pairs["to"].mask(pairs.index == 3)), "rows 5: the area is missing"),
        (lambda pairs: "x" + pairs, "have no neighbour"),
    ],
)
def test_faulty_files(labour, spoil, message):
    labour.neighbours = spoil(labour.neighbours)
    with pytest.raises(InputError, match=message):
        labour.run()


def test_spatial_effects_need_neighbours(labour):
    del labour.values["map"]
    with pytest.raises(InputError, match="need the areas' neighbours"):
        labour.run()
