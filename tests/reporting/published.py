"""Publications of the small study, and readers of their files."""

import io
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.language import in_language
from sae_core.reporting.atlas.export import shelve
from sae_core.reporting.atlas.publishing import publish
from sae_core.study.inputs.sources import Sources
from tests.small_study import SmallStudy

SCRIPT, FORMULA, BOLD, MATHS = NAMES = ("<script>alert(1)</script>", "=1+1", "**x**", "$a$")
ALL_NAMES = " ".join((FORMULA, SCRIPT, BOLD, MATHS, r"$\nonsense$"))
_SCRATCH = tempfile.TemporaryDirectory()


def published(small):
    return publish(small.run(), Sources(small.folder))


def layer_of(atlas, level="area", **keys):
    wanted = {"level": level, **keys}.items()
    return next(layer for layer in atlas.content.layers if all(getattr(layer, key) == value for key, value in wanted))


def with_regions(small):
    """Four regions of eight areas, with unequal populations."""
    small.areas = small.areas.assign(region=np.repeat(NAMES, 8), people=np.arange(1000, 4200, 100))
    small.values["areas"]["region"] = "region"
    return small


def ready_made(small, direct, se, indicator="poverty_rate"):
    small.areas = small.areas.assign(direct=direct, se=se)
    small.values = {key: value for key, value in small.values.items() if key not in ("survey", "target", "census")}
    small.values["areas"] |= {"direct": "direct", "se": "se", "indicator": indicator}
    return small.only("direct")


def sheets(workbook):
    return pd.read_excel(io.BytesIO(workbook), sheet_name=None, engine="calamine", dtype={"Code": str})


@cache
def shared():
    """The study, its publication and its folder: made once, since the report and the maps are slow.

    It has awkward names, a suppressed area that is a province by itself, and a fund that is not published.
    """
    small = with_regions(SmallStudy(Path(_SCRATCH.name)))
    small.only("fh", covariates=[ALL_NAMES], benchmark="province", smoothing="none")
    small.areas = small.areas.rename(columns={"wealth": ALL_NAMES})
    small.areas["province"] = ["Alone", *(f"P{(k + 8) // 8}" for k in range(1, 32))]
    small.areas.loc[1:4, "name"] = NAMES
    small.survey = small.survey.drop(index=range(13, 40))
    small.survey["household"] = [f"secret-{row}" for row in small.survey.index]
    small.values["areas"]["province"] = "province"
    words = dict.fromkeys(("title", "source", "notes"), ALL_NAMES)
    small.values |= {
        "simulated": True,
        "map": {"boundaries": "spain-provinces"},
        "quality": {"caution_cv": 0.15, "suppress_cv": 0.25},
        "weights": {"trimming": "potter", "trim_by": ["code"]},
        "publish": {"name": "a", "fund": {"amount": 987_654_321}, **words},
    }
    publication = in_language("en", lambda: published(small))
    in_language("en", lambda: shelve(publication, small.folder / "out"))
    return small, publication, small.folder / "out"


def shared_file(name):
    return (shared()[2] / name).read_bytes()
