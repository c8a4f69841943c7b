"""A table of areas whose areas repeat: the column that tells its rows apart, and what can be done about it."""

from contextlib import suppress
from dataclasses import dataclass

from pages.session.draft import StudyDraft
from pages.session.guess import period_columns
from sae_core.modelling.design_matrix import sorted_levels
from sae_core.problems import InputError
from sae_core.tables.codes import area_labels

_MOST_VALUES = 60


@dataclass(frozen=True)
class Repeats:
    """The column that tells apart a table's rows of the same area, and its values."""

    role: str
    column: str
    values: list[str]
    can_be_period: bool

    def use_as_period(self, work: StudyDraft) -> None:
        """Make the column the study's period."""
        if "survey" in work.draft:
            work.draft["survey"].setdefault("period", work.prepared("survey").find(self.column))
        if self.role == "areas":
            work.draft["areas"]["period"] = self.column

    def keep_only(self, work: StudyDraft, value: str) -> None:
        """Filter the table to the rows with this value."""
        work.tables[self.role].setdefault("keep", []).append({"column": self.column, "values": [value]})


def find_repeats(work: StudyDraft) -> Repeats | None:
    """Find the first table whose repeated areas no period or group explains."""
    for role in work.tables:
        if role in ("survey", "census"):
            continue
        with suppress(InputError):  # explained on that table's own card
            if repeats := _repeats(work, role):
                return repeats
    return None


def _repeats(work: StudyDraft, role: str) -> Repeats | None:
    table, values, survey = work.kept(role), work.tables[role], work.draft.get("survey")
    area = area_labels(table, values.get("area") or "", values.get("area_digits"))
    splits = [own.get("period") for own in (work.draft["areas"], survey or {})]
    by = work.draft.get("target", {}).get("by")
    splits += by if isinstance(by, list) else [by]
    rows = area.to_frame("area").assign(
        **{f"split{k}": table.categories(name) for k, name in enumerate(splits) if name and table.find(name)}
    )[area.notna()]
    if not rows.duplicated().any():
        return None
    periods = period_columns(table)
    most = min(_MOST_VALUES, 2 * int(rows.value_counts().max()))
    for column in dict.fromkeys([*periods, *table.columns]):
        if table.sample[column].nunique() <= most:
            labels = table.categories(column)
            if not rows.assign(apart=labels).duplicated().any():
                if survey is None:
                    usable = role == "areas"
                elif survey.get("period"):
                    usable = role == "areas" and not values.get("period")
                else:
                    usable = work.prepared("survey").find(column) is not None
                return Repeats(role, column, sorted_levels(labels.dropna()), usable and column in periods)
    return None
