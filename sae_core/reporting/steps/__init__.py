"""A run told step by step, each step with its before and after."""

import pandas as pd

from sae_core.reporting.steps.covariances import covariances_step
from sae_core.reporting.steps.model import benchmarking_step, covariates_step, model_step, validation_step
from sae_core.reporting.steps.smoothing import smoothing_step
from sae_core.reporting.steps.step import Step, Subject
from sae_core.reporting.steps.survey import quality_step, weights_step
from sae_core.study.results import EstimatorResult, Run

_STEPS = (
    weights_step,
    quality_step,
    smoothing_step,
    covariances_step,
    covariates_step,
    model_step,
    benchmarking_step,
    validation_step,
)


def run_steps(run: Run, result: EstimatorResult, indicator: str, withheld: pd.Index | None = None) -> list[Step]:
    """Those that apply to the estimator, in order."""
    subject = Subject(run, result, run.indicator(indicator), withheld)
    return [step for describe in _STEPS if (step := describe(subject))]
