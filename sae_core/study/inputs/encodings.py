"""Settling a file's doubtful encoding by the names in the study's other files."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from sae_core.problems import InputError
from sae_core.study.inputs.sources import Sources
from sae_core.study.spec.sections import DataSpec, TableSpec
from sae_core.tables.encoding import EncodingQuestion
from sae_core.tables.questions import Answer
from sae_core.tables.table import Table

_MOST_NAMES = 20_000  # of one column


def encodings_from_names(
    tables: Mapping[str, Table], map_keys: Mapping[str, Any], sources: Sources
) -> dict[str, Answer]:
    """By role, the answers that the names in the other tables and in the boundaries give."""
    doubts = {
        role: notice
        for role, table in tables.items()
        for notice in table.notices
        if isinstance(notice, EncodingQuestion) and len(notice.readings) > 1
    }
    if not doubts:
        return {}
    frames = [table.frame for role, table in tables.items() if role not in doubts]
    with suppress(InputError):  # it is reported where the map is loaded
        if file := map_keys.get("boundaries"):
            outlines = sources.boundaries(file, crs=map_keys.get("crs"), layer=map_keys.get("layer"))
            frames += [] if outlines.attrs.get("doubtful_words") else [outlines.drop(columns=outlines.geometry.name)]
    names = {name for frame in frames for name in _names(frame)}
    return {role: answer for role, doubt in doubts.items() if (answer := doubt.answer_from(names))}


def with_settled_encodings(spec: DataSpec, sources: Sources) -> DataSpec:
    """The study's data, with each encoding that its other files settle."""
    tables = {
        role: sources.census(own.file, own.read, spec.census.engine).view.sample
        if spec.census and role == "census"
        else sources.table(own.file, own.read)
        for role, own in spec.tables.items()
    }
    answers = encodings_from_names(tables, spec.map.model_dump() if spec.map else {}, sources)
    if not answers:
        return spec

    def settled(role: str) -> TableSpec:
        own = spec.tables[role]
        return (
            own.model_copy(update={"read": own.read.completed(**answers[role].keys["read"])})
            if role in answers
            else own
        )

    sections: dict[str, TableSpec] = {role: settled(role) for role in ("survey", "areas", "census") if role in tables}
    if joined := [settled(role) for role in tables if role not in sections]:
        sections["areas"] = sections["areas"].model_copy(update={"join": joined})
    return spec.model_copy(update=sections)


def _names(frame: pd.DataFrame) -> Iterator[str]:
    for column in frame.select_dtypes(["str", "object"]):
        texts = frame[column].dropna().astype("str").unique()[:_MOST_NAMES]
        yield from (text for text in texts if not text[-1:].isdigit())
