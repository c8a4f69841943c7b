"""What matched across the survey, the areas tables, the census and the boundaries, and what nearly did."""

from dataclasses import dataclass

import pandas as pd

from sae_core.language import Message, msg
from sae_core.problems import Level, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.joins.findings import role_title
from sae_core.tables.codes import loose_keys
from sae_core.tables.crosswalks import CROSSWALK_TITLES, CROSSWALKS, translated
from sae_core.tables.names import bare_name, near_misses

_MOST_NEAR_MISSES = 200


@dataclass(frozen=True)
class NearMiss:
    """A label in the file of `role` that may mean `area`. Only the user can say."""

    role: str
    label: str
    area: str
    shown: str


@dataclass(frozen=True, eq=False)
class MatchReport:
    """Which files hold each area, with the likely remedies for those that do not match."""

    presence: pd.DataFrame  # an area a row, a file a column
    near_misses: list[NearMiss]
    crosswalks: dict[str, str]  # by role, a built-in crosswalk that would make more of its codes match
    notices: list[Notice]


def match_report(data: StudyData) -> MatchReport:
    """Compare the areas of the study's files, and report gaps, near misses and old codes."""
    roles = sorted((role for role in data.labels if role != "names"), key=lambda role: role != "survey")
    held = {role: data.sampled if role == "survey" else pd.Index(data.labels[role].values()) for role in roles}
    codes = data.codes.union(held["map"].unique(), sort=False) if "map" in held else data.codes
    presence = pd.DataFrame({role: codes.isin(file_codes) for role, file_codes in held.items()}, index=codes)
    notices = [doubt.notice for doubt in data.joins.doubts]
    near, crosswalks = _near_misses(data, presence), _crosswalks(data, presence)
    if near:
        text = msg(
            "Some names ({count}) nearly match, and are not joined until you confirm them: {pairs}. "
            "In a study file, list them under rename.",
            count=len(near),
            pairs=[miss.shown for miss in near],
        )
        notices.append(Notice("near_misses", text))
    for role, name in crosswalks.items():
        text = msg(
            '{table} has old codes ({change}). Update them; in a study file, write crosswalk = "{name}".',
            table=role_title(role),
            change=CROSSWALK_TITLES[name],
            name=name,
        )
        notices.append(Notice("old_codes", text))
    if not any(notice.code == "nothing_matches" for notice in notices):
        notices += _gaps(data, presence)
    return MatchReport(presence, near, crosswalks, notices)


def match_lines(data: StudyData) -> list[str]:
    """Say how the files were joined, with a few areas as each file has them."""
    if (sample := data.joins.sample) is None:
        return []
    rows = [[str(role_title(role)) for role in sample], *sample.to_numpy().tolist()] if len(sample) else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  " + " | ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    summary = [data.joins.summary] if len(data.joins.lines) > 1 else []
    return [*(str(line).rstrip() for line in (*summary, *data.joins.lines)), *table]


def _near_misses(data: StudyData, presence: pd.DataFrame) -> list[NearMiss]:
    """Against the areas table if there is one, since its spelling is the one that results use."""
    reference = next(role for role in ("areas", "census", "survey") if role in presence)
    misses, unmatched = [], set(presence.index[~presence[reference]])
    for role in presence.columns.drop(reference):
        wanting = data.names[presence.index[presence[reference] & ~presence[role]]]
        spare = {label: area for label, area in data.labels[role].items() if area in unmatched}
        shape_names = data.map.rows.groupby("label")["name"].first().dropna() if data.map and role == "map" else {}
        texts = {shape_names.get(label, label): label for label in spare}
        if role == "map":  # a built-in set has thousands to spare, so the search goes the other way
            areas = {name: area for area, name in wanting.head(_MOST_NEAR_MISSES).items()}
            pairs = {text: areas[name] for name, text in near_misses(areas, {text: text for text in texts}).items()}
            # Two codes that differ outweigh two names that are merely alike.
            pairs = {
                text: area
                for text, area in pairs.items()
                if not (texts[text].isdigit() and area.isdigit()) or bare_name(text) == bare_name(wanting[area])
            }
        else:
            pairs = near_misses(list(texts)[:_MOST_NEAR_MISSES], wanting.to_dict())
        misses += [NearMiss(role, texts[text], area, f"{text} → {wanting[area]}") for text, area in pairs.items()]
    return misses


def _crosswalks(data: StudyData, presence: pd.DataFrame) -> dict[str, str]:
    crosswalks = {}
    for role in presence:
        spec = data.spec.map if role == "map" else data.spec.tables[role]
        lacking = (
            loose_keys(presence.index[~presence[role]])
            if spec and not spec.crosswalk and len(presence.columns) > 1
            else set()
        )
        for name, changes in CROSSWALKS.items():
            if len(lacking & loose_keys(changes.values())) > 1:
                moved = [new for old, new in translated(data.labels[role], changes).items() if old != new]
                if len(lacking & loose_keys(moved)) > 1:
                    crosswalks[role] = name
    return crosswalks


def _gaps(data: StudyData, presence: pd.DataFrame) -> list[Notice]:
    codes = presence.index
    sampled, in_tables = codes.isin(data.sampled), codes.isin(data.codes)
    notices = []

    def report(code: str, level: Level, flags: object, text: Message) -> None:
        if len(flagged := codes[flags]):
            values = {**text.values, "count": len(flagged), "areas": data.named(flagged)}
            notices.append(Notice(code, Message(text.template, values), level))

    if "areas" in presence and data.survey:
        text = msg("Sampled areas that the areas table lacks ({count}): {areas}. They keep their direct estimates.")
        report("not_in_areas", "warning", sampled & ~presence["areas"], text)
    for role in presence.columns[presence.columns.str.startswith("join")]:
        text = msg("{table} lacks some sampled areas ({count}): {areas}.", table=role_title(role))
        report("not_in_join", "warning", presence["areas"] & ~presence[role] & sampled, text)
        text = msg("{table} adds areas to the areas table ({count}): {areas}.", table=role_title(role))
        report("only_in_join", "info", ~presence["areas"] & presence[role], text)
    if "census" in presence:
        text = msg("Sampled areas that the census lacks ({count}): {areas}. They keep their direct estimates.")
        report("not_in_census", "warning", sampled & ~presence["census"], text)
    if "areas" in presence and "census" in presence:
        text = msg("Census areas that the areas table lacks ({count}): {areas}. They have no area covariates.")
        report("census_not_in_areas", "info", presence["census"] & ~presence["areas"] & ~sampled, text)
        text = msg("Areas of the areas table that the census lacks ({count}): {areas}. They get no EB estimate.")
        report("areas_not_in_census", "info", presence["areas"] & ~presence["census"] & ~sampled, text)
    report(
        "unsampled",
        "info",
        in_tables & ~sampled,
        msg("Areas with no sample ({count}): {areas}. Models give them synthetic estimates."),
    )
    if data.map:
        shaped = data.map.rows["area"][[not shape.is_empty for shape in data.map.shapes]]
        text = msg("Areas with no shape ({count}): {areas}. They are in the tables, but not on the map.")
        report("no_shape", "warning", in_tables & ~codes.isin(shaped), text)
        text = msg("Shapes with no data ({count}): {areas}. The map marks them as missing.")
        report("shape_without_data", "info", presence["map"] & ~in_tables, text)
    return notices
