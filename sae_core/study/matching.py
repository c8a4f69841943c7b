"""What matched across the survey, the areas table, the census and the boundaries."""

from dataclasses import dataclass
from itertools import permutations

import pandas as pd

from sae_core.language import Message, msg
from sae_core.problems import Level, Notice
from sae_core.study.data import StudyData

ROLE_TITLES = {"survey": msg("Survey"), "areas": msg("Areas table"), "census": msg("Census"), "map": msg("Boundaries")}


@dataclass(frozen=True, eq=False)
class MatchReport:
    presence: pd.DataFrame  # an area a row, a table a column
    notices: list[Notice]

    @property
    def counts(self) -> pd.DataFrame:
        """How many of each row's areas the column's table has."""
        found = self.presence.astype(int)
        return found.T @ found


def match_report(data: StudyData) -> MatchReport:
    held = {
        "survey": data.sampled if data.survey else None,
        "areas": data.areas.codes if data.areas else None,
        "census": data.census.people.index if data.census else None,
        "map": pd.Index(data.map.rows["area"].dropna().unique()) if data.map else None,
    }
    codes = data.codes if held["map"] is None else data.codes.union(held["map"], sort=False)
    presence = pd.DataFrame({role: codes.isin(found) for role, found in held.items() if found is not None}, index=codes)
    notices = []
    for first, second in permutations(presence.columns, 2):
        if not (presence[first] & presence[second]).any() and first < second:
            text = msg(
                "No area matches between “{first}” ({first_codes}) and “{second}” ({second_codes}). "
                "Check the area column of both.",
                first=ROLE_TITLES[first],
                second=ROLE_TITLES[second],
                first_codes=list(codes[presence[first]][:3]),
                second_codes=list(codes[presence[second]][:3]),
            )
            notices.append(Notice("nothing_matches", text, "serious"))
    return MatchReport(presence, notices or _gaps(data, presence))


def _gaps(data: StudyData, presence: pd.DataFrame) -> list[Notice]:
    codes = presence.index
    sampled, in_tables = codes.isin(data.sampled), codes.isin(data.codes)
    notices = []

    def report(code: str, level: Level, flags: object, template: Message) -> None:
        if len(found := codes[flags]):
            notices.append(
                Notice(code, Message(template.template, {"count": len(found), "areas": data.named(found)}), level)
            )

    if "areas" in presence:
        text = msg("Sampled areas that the areas table lacks ({count}): {areas}. They keep their direct estimates.")
        report("not_in_areas", "warning", sampled & ~presence["areas"], text)
    if "census" in presence:
        text = msg("Sampled areas that the census lacks ({count}): {areas}. They keep their direct estimates.")
        report("not_in_census", "warning", sampled & ~presence["census"], text)
    if "areas" in presence and "census" in presence:
        text = msg("Census areas that the areas table lacks ({count}): {areas}. They have no area covariates.")
        report("census_not_in_areas", "info", presence["census"] & ~presence["areas"] & ~sampled, text)
        text = msg("Areas of the areas table that the census lacks ({count}): {areas}. They get no EB estimate.")
        report("areas_not_in_census", "info", presence["areas"] & ~presence["census"] & ~sampled, text)
    text = msg("Areas with no sample ({count}): {areas}. Models give them synthetic estimates.")
    report("unsampled", "info", in_tables & ~sampled, text)
    if data.map:
        shaped = data.map.rows["area"][[not shape.is_empty for shape in data.map.shapes]]
        text = msg("Areas with no shape ({count}): {areas}. They are in the tables, but not on the map.")
        report("no_shape", "warning", in_tables & ~codes.isin(shaped), text)
        text = msg("Shapes with no data ({count}): {areas}. The map marks them as missing.")
        report("shape_without_data", "info", presence["map"] & ~in_tables, text)
    return notices
