"""What is said of a census that was brought up to date."""

import pandas as pd

from sae_core.language import Message, Percent, msg
from sae_core.problems import Notice
from sae_core.study.inputs.updating.outcome import CensusUpdate

LARGEST_DRIFT = 0.5  # in standard deviations; more is likelier a matter of definition than of years
OLD_SHARE = msg(
    "The populations count everyone, so the old census's share decides how many people the filter keeps, and updating "
    "does not correct that. For current numbers of people, choose a population column for those people alone."
)


def update_notices(update: CensusUpdate, people: pd.Series, file: str) -> list[Notice]:
    """Give each column's largest change, say where the populations come from, and doubt a change that is too large."""
    national = update.margins[update.margins["regions"].map(len) == 0]
    national = national.assign(drift=((national["after"] - national["before"]).abs() / national["spread"]).fillna(0))
    largest = national.loc[national.groupby("column", sort=False)["drift"].idxmax()]
    text = msg(
        "{file} was brought up to date from the survey: {changes}. {territories} {populations}",
        file=file,
        changes=_changes(largest),
        territories=_territories(update),
        populations=_populations(update, people),
    )
    notices = [Notice("census_updated", text, "info")]
    if len(doubtful := largest[largest["drift"] > LARGEST_DRIFT]):
        text = msg(
            "Updating the census changes it more than some years would: {changes}. Check that both files define and "
            "code these alike; if not, recode them or update without them.",
            changes=_changes(doubtful),
        )
        notices.append(Notice("census_changed_much", text))
    return notices


def _changes(margins: pd.DataFrame) -> list[Message]:
    return [
        msg(
            "{term} from {before} to {after}",
            term=f"{row.column} = {row.category}" if row.category else row.column,
            before=Percent(row.before) if row.category else row.before,
            after=Percent(row.after) if row.category else row.after,
        )
        for row in margins.itertuples()
    ]


def _territories(update: CensusUpdate) -> Message:
    if update.territory.max() == 0:
        return msg("The survey's figures are those of the whole country.")
    if pooled := next((regions for regions in update.margins["regions"] if len(regions) > 1), None):
        return msg(
            "Each region has its own figures, but for these, whose samples can only serve together: {regions}.",
            regions=list(pooled),
        )
    return msg("Each region has its own figures.")


def _populations(update: CensusUpdate, people: pd.Series) -> Message:
    if not update.has_populations:
        return msg("Its areas keep their old populations. For current ones, give the areas table a population column.")
    return msg(
        "Its areas have the populations of the areas table: {after} people in place of {before}.",
        before=round(update.people_before.sum()),
        after=round(people.sum()),
    )
