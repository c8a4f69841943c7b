"""The households of a survey: declared, one to a row, or inferred from a shared income."""

import numpy as np
import pandas as pd

from sae_core.arrays import Integers
from sae_core.language import msg
from sae_core.problems import Notice
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.study.spec.sections import SurveySpec, TargetSpec
from sae_core.survey.households import crossed, inferred_households, numbered_households
from sae_core.tables.codes import area_labels


def survey_households(table: PreparedTable, spec: SurveySpec, goal: TargetSpec) -> tuple[Integers, list[Notice]]:
    """Number every row's household from 0. No filter, crosswalk or rename changes who lives with whom."""
    rows = np.arange(len(table.kept))
    if spec.size and not spec.household:
        return rows, []
    labels = [area_labels(table.table, spec.area, spec.area_digits)]
    labels += [table.table.categories(column) for column in (spec.stratum, spec.psu) if column]
    place = crossed(*(label.cat.codes.to_numpy() for label in labels))
    amount = None if goal.categories or not goal.column else table.numbers(goal.column)
    weight = table.numbers(spec.weight) if spec.weight else np.ones(len(rows))
    if spec.household:
        numbers = pd.factorize(table.table.spellings(spec.household))[0]
        return numbered_households(numbers, place, [weight] if amount is None else [weight, amount]), []
    found = None if amount is None else inferred_households(amount, place, None if spec.psu else weight)
    if found is None:
        return rows, []
    text = msg(
        "The rows are people who share a household's “{column}”, so equal values in one place count as one "
        "household ({count} in all). Name the household column if the file has one.",
        column=goal.column,
        count=int(found.max()) + 1,
    )
    return found, [Notice("households_inferred", text, "info")]
