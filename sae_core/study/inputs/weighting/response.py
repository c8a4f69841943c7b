"""Unknown eligibility, ineligibility and non-response, from a column with each unit's outcome in the field."""

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats
from sae_core.language import Percent, msg
from sae_core.modelling.design_matrix import design_matrix, model_terms, sorted_levels
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.design import MISSING_VALUE, expansion
from sae_core.study.inputs.weighting.rows import SurveyRows, Weighting
from sae_core.study.spec.weights import OUTCOMES, WeightsSpec
from sae_core.survey.adjustments import response_propensities, weighting_class_adjustment
from sae_core.tables.steps import rows_among

_LARGE_FACTOR = 3.0


def adjust_for_response(survey: SurveyRows, spec: WeightsSpec, weight: str | None, record: Weighting) -> None:
    """Adjust the weights for unknown eligibility, ineligibility and non-response, recording each step."""
    table, column = survey.table.table, str(spec.outcome)
    outcome = {}
    for kind in OUTCOMES:
        outcome[kind], notices = rows_among(table, column, getattr(spec, kind))
        record.notices += notices
    table.refuse(
        column,
        np.sum(list(outcome.values()), axis=0) != 1,
        msg("the outcome must be listed once, as respondent, nonrespondent, ineligible or unknown. Correct the lists."),
    )
    weights = base = record.steps["base"] = expansion(survey.table, weight, np.ones(len(table.frame), dtype=bool))
    answered = record.responded = outcome["respondent"]
    if not (weights * answered).any():
        raise InputError(msg("{place}: no unit with a weight answered. Check the codes.", place=table.place(column)))
    if outcome["unknown"].any():
        weights = record.steps["unknown"] = _within_classes(survey, spec, weights, ~outcome["unknown"])
    if outcome["ineligible"].any():
        weights = record.steps["ineligible"] = weights * ~outcome["ineligible"]
    if spec.nonresponse == "none":
        weights = weights * answered
    elif spec.by_propensity:
        weights = _by_propensity(survey, spec, weights, answered)
    else:
        weights = _within_classes(survey, spec, weights, answered)
    record.steps["nonresponse"] = weights
    text = msg(
        "{file}: units that answered: {count} ({share}). The others count in the design only.",
        file=table.name,
        count=int(answered.sum()),
        share=Percent(float(answered.mean())),
    )
    record.notices.append(Notice("respondents", text, "info"))
    if (large := weights > _LARGE_FACTOR * base).any():
        text = msg(
            "The adjustment for non-response multiplies some weights ({count}) by more than {limit}, which makes the "
            "estimates noisy. Use wider classes or fewer covariates.",
            count=int(large.sum()),
            limit=_LARGE_FACTOR,
        )
        record.notices.append(Notice("large_response_factor", text))


def _within_classes(survey: SurveyRows, spec: WeightsSpec, weights: Floats, receives: Flags) -> Floats:
    rows, result = weights > 0, np.zeros(len(weights))
    classes, titles = survey.classes(spec.classes, rows)
    result[rows] = weighting_class_adjustment(weights[rows], receives[rows], classes)
    if np.isnan(result).any():
        raise InputError(
            msg(
                "In some adjustment classes nobody can take over the weight of those who did not answer: {classes}. "
                "Merge them with others, or use fewer columns.",
                classes=[titles[each] for each in np.unique(classes[np.isnan(result[rows])])],
            )
        )
    return result


def _by_propensity(survey: SurveyRows, spec: WeightsSpec, weights: Floats, answered: Flags) -> Floats:
    rows, table = weights > 0, survey.table
    columns = {column: table.numbers(column) for column in spec.propensity_covariates}
    frame = pd.DataFrame(columns | {column: table.factor(column).array for column in spec.propensity_factors})
    if frame.empty:
        raise InputError(msg("Response propensities need covariates that are known for all units. Choose some."))
    for column in frame:
        table.table.refuse(column, rows & frame[column].isna().to_numpy(), MISSING_VALUE)
    levels = {column: sorted_levels(frame[column][rows]) for column in spec.propensity_factors}
    x = design_matrix(frame[rows], model_terms(spec.propensity_covariates, levels))
    propensities, result = np.ones(len(rows)), weights * answered
    propensities[rows] = response_propensities(x, answered[rows], weights[rows])
    problem = msg(
        "no unit like this one answered, so nobody can stand for it. Merge categories, or use fewer covariates."
    )
    table.table.refuse(str(spec.outcome), propensities < 1e-6, problem)
    return result / propensities
