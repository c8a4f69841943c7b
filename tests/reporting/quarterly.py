"""The simulated labour-force study on a map of squares, over three periods."""

import shapely

from sae_core.reporting.atlas.archive import feature_collection
from tests.study.labour import COMPOSITIONAL, LabourStudy

PERIODS = ["2001", "2002", "2003"]


def mapped_labour(folder):
    """Its smallest category is listed last, and unemployment jumps in one area in the last period."""
    study = LabourStudy(folder, areas=20, periods=3)
    survey, codes = study.survey, study.areas["code"].unique()
    survey.loc[(survey["code"] == "A001") & (survey["year"] == 2003) & (survey.index % 2 == 0), "status"] = "unemployed"
    squares = shapely.multipolygons([[shapely.box(k % 10, k // 10, k % 10 + 1, k // 10 + 1)] for k in range(20)])
    (folder / "map.geojson").write_text(feature_collection([{"code": code} for code in codes], squares))
    target = {
        "categories": ["employed", "inactive", "unemployed"],
        "indicators": ["share_employed", "share_unemployed"],
    }
    return study.using(
        COMPOSITIONAL,
        simulated=True,
        target=target,
        map={"boundaries": "map.geojson", "area": "code"},
        quality={"suppress_cv": 0.25, "rare_se": 0.0},
        publish={"fund": {"amount": 1_000_000, "publish": True}},
    )
