"""What a unit-level model is fitted to: income, income over a line, or a degree of deprivation."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.methods.base import served_indicators
from sae_core.study.methods.unit.poverty_lines import census_line
from sae_core.survey.indicators import Indicator
from sae_core.tables.census import Expression
from sae_core.unit_level.quantities import Quantity


@dataclass(frozen=True, kw_only=True, eq=False)
class Response:
    """What one model is fitted to, and the quantities that it serves. `values` and `lines` cover every survey row."""

    values: Floats
    quantities: list[Quantity]
    lines: dict[str | None, Floats]
    census_lines: dict[str | None, Expression | float]
    is_linear: bool = False  # a degree of deprivation has too many ties to be transformed


def serves(indicator: Indicator) -> bool:
    return indicator.basis != "ratio" and not indicator.is_multidimensional


def responses(data: StudyData, shift: float) -> tuple[list[Response], list[Notice]]:
    """Sort the study's indicators by the response that a model must have to predict them."""
    survey, census = data.survey, data.census
    assert survey and census
    if np.ptp(survey.target[survey.in_scope]) == 0:
        raise InputError(
            msg("The target has the same value in every row, so there is nothing to model. Choose another column.")
        )
    served, notices = served_indicators(data, serves)
    ones, modelled, by_line = np.ones(len(survey.target)), [], defaultdict(list)
    lines = {
        label: census_line(data, survey, census, label) for label in dict.fromkeys([None, *(i.line for i in served)])
    }
    own = {label: ones if (line := survey.line_named(label)) is None else line for label in lines}
    notices += [notice for line in lines.values() for notice in line.notices]
    for indicator in (each for each in served if each.basis != "supplementary"):
        by_line[indicator.line if lines[indicator.line].relative else ""].append(indicator)
    if plain := by_line.pop("", None):
        usable = [label for label, line in lines.items() if not line.relative]
        modelled.append(
            Response(
                values=survey.target,
                quantities=[_quantity(survey, indicator) for indicator in plain],
                lines={label: own[label] for label in usable},
                census_lines={label: lines[label].value for label in usable},
            )
        )
    for label, indicators in by_line.items():
        if shift:
            raise InputError(
                msg(
                    "Income is modelled relative to its line here, so a shift in money has no meaning. Use log_shift "
                    "instead."
                )
            )
        if refused := [indicator.title for indicator in indicators if not indicator.needs_line]:
            text = msg(
                "Not estimated, because the census has no poverty line to turn relative income back into money: "
                "{indicators}. Add the line to the census, or estimate these in a study without poverty indicators.",
                indicators=refused,
            )
            notices.append(Notice("indicator_refused", text))
        relative = survey.target / np.where(survey.in_scope, own[label], 1)
        quantities = [Quantity(indicator) for indicator in indicators if indicator.needs_line]
        modelled.append(
            Response(values=relative, quantities=quantities, lines={label: ones}, census_lines={label: 1.0})
        )
    for indicator in (each for each in served if each.basis == "supplementary"):
        label, degrees = indicator.line, survey.values(indicator)
        modelled.append(
            Response(
                values=degrees,
                quantities=[Quantity(indicator)],
                lines={label: ones},
                census_lines={label: 1.0},
                is_linear=True,
            )
        )
    return modelled, notices


def _quantity(survey: SurveyData, indicator: Indicator) -> Quantity:
    if indicator.basis != "monetary":
        return Quantity(indicator)
    degrees = survey.measured.of(indicator)
    known = np.isfinite(degrees)
    incomes, first = np.unique(survey.target[known], return_index=True)
    curve = degrees[known][first]
    return Quantity(indicator, lambda income: np.interp(income, incomes, curve))
