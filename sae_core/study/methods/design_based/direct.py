"""The direct estimator, as a study runs it."""

import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import EstimatorOptions, Family, Method, MethodOutput, RunContext
from sae_core.study.methods.design_based.estimates import Form, design_based_output, known_people, survey_estimates
from sae_core.survey.indicators import Indicator


class DirectOptions(EstimatorOptions):
    form: Form = "hajek"


def _check(data: StudyData, options: DirectOptions) -> list[Notice]:
    if options.form == "hajek":
        return []
    if data.survey is None:
        raise InputError(msg("Ready-made direct estimates have only one form. Choose Hájek."))
    known_people(data)
    return []


def _run(data: StudyData, options: DirectOptions, context: RunContext) -> MethodOutput:
    def estimate(indicator: Indicator, level: str) -> pd.DataFrame:
        return survey_estimates(data, indicator, options.form, level)

    return design_based_output(data, options, context, data.indicators, estimate, _check(data, options))


DIRECT = Method(
    name="direct",
    family=Family.SIMPLE,
    short_name="direct",
    title=msg("Direct"),
    summary=msg("Each area's own sample and nothing else. It assumes no model, but small samples make it noisy."),
    in_plain_words=msg(
        "Each figure comes from the people interviewed in that area alone. Where few were interviewed it is uncertain, "
        "and where nobody was there is none."
    ),
    options=DirectOptions,
    run=_run,
    check=_check,
    is_main=True,
    sums_weights=True,
)
