"""Areas that a study keeps out of a model's fit."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from pydantic import Field

from sae_core.language import N_, msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import advanced
from sae_core.tables.codes import match_codes
from sae_core.tables.steps import Code


def leave_out_field(group: str) -> Any:
    return Field(
        [],
        title=N_("Areas left out of the fit"),
        description=N_("By their codes. Their samples take no part in the fit, and they get the synthetic estimate."),
        json_schema_extra=advanced(group),
    )


def leave_out_choices(data: StudyData) -> dict[str, list[str]]:
    return {"leave_out": list(data.codes[data.codes.isin(data.sampled)])}


def left_out_areas(data: StudyData, given: Sequence[Code]) -> tuple[pd.Index, list[Notice]]:
    """The sampled areas among those named. Any file's label for an area will do."""
    if not given:
        return data.codes[:0], []
    known = {label: area for labels in data.labels.values() for label, area in labels.items()}
    known |= {area: area for area in [*known.values(), *data.codes]}
    labels = [str(code).strip() for code in given]
    matched = match_codes([list(dict.fromkeys(known.values())), labels], lists=[0])[1]
    areas = {label: known.get(label) or known.get(matched.get(label, "")) for label in labels}
    if unknown := [label for label, area in areas.items() if area is None]:
        raise InputError(
            msg(
                "The areas to leave out (leave_out) include codes that no file has: {codes}. Correct or remove them.",
                codes=unknown,
            )
        )
    sampled = data.sample.index
    left = sampled[sampled.isin(areas.values())]
    if len(left) == len(sampled):
        raise InputError(msg("Every sampled area is left out of the fit (leave_out). Keep some."))
    text = msg(
        "Areas left out of the fit on request ({count}) get the synthetic estimate, whose error assumes that they "
        "follow the model: {areas}. Their rows still count in direct estimates, in benchmarks and checks from the "
        "survey, in adjustments of the weights and in a relative poverty line. To drop them there too, filter the "
        "survey.",
        count=len(left),
        areas=data.named(left),
    )
    return left, [Notice("areas_left_out", text)] if len(left) else []
