"""How well a study's estimators predict PSUs that they were not fitted to. It ranks the runs of a project."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Integers
from sae_core.language import msg
from sae_core.post_estimation.cross_validation import for_a_fold
from sae_core.problems import InputError
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.methods.base import EstimatorOptions
from sae_core.study.outputs import as_study, companions
from sae_core.study.results import result_of
from sae_core.study.runner import StepProgress, one_thread, output_alone, run
from sae_core.study.schema import Study
from sae_core.survey.indicators import Indicator

FOLDS = 5

# By estimator, group and indicator.
Gains = dict[tuple[str, str | None, str], float]


def held_out_gains(study: Study, data: StudyData, progress: StepProgress) -> Gains:
    """Refit each estimator without each fold of PSUs, and predict the areas' direct estimates from that fold.

    The gain is the share of the squared error that it saves over giving every area the survey's overall figure. Only
    the latest period is tested, and totals per person. There is no gain without a survey, for an indicator that is no
    mean or ratio, or for an estimator that fails without some fold.
    """
    latest = [part for part in data.parts if part.period == data.parts[-1].period and part.survey]
    gains: Gains = {}
    work = list(product(latest, study.estimators))
    for done, (part, options) in enumerate(work):
        errors: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
        with suppress(InputError), one_thread():
            for fold, squares in enumerate(_fold_errors(study, data, part.as_per_person, options)):
                progress((done + (fold + 1) / FOLDS) / len(work), msg("Predicting held-out PSUs"))
                for name, pair in squares.items():
                    errors[name] += pair
            for indicator in part.indicators:
                own, overall = errors[part.per_person(indicator).name]
                if overall > 0:
                    gains[options.name, part.group, indicator.name] = float(1 - own / overall)
    return gains


def psu_folds(survey: SurveyData) -> Integers:
    """Number each row's fold. PSUs are dealt out area by area, whatever the study's seed, so that runs compare.

    Without PSUs, households are dealt out.
    """
    unit = survey.design.psu if survey.spec.psu else survey.households
    area = pd.Series(pd.factorize(survey.area)[0]).groupby(unit).max()
    order = area.iloc[np.random.default_rng(0).permutation(len(area))].sort_values(kind="stable").index
    return pd.Series(np.arange(len(order)) % FOLDS, order).reindex(unit).to_numpy()


def _fold_errors(
    study: Study, data: StudyData, part: StudyData, options: EstimatorOptions
) -> Iterator[dict[str, tuple[float, float]]]:
    assert part.survey
    folds, options = psu_folds(part.survey), for_a_fold(options, data, FOLDS)
    if hasattr(options, "replicates") and (options.benchmark == "none" or options.benchmark_method != "mse_weighted"):
        options = options.model_copy(update={"replicates": 0})
    for fold in range(FOLDS):
        rest, held = _training(part.survey, folds != fold), part.survey.only(folds == fold)
        if not (rest.in_scope.any() and held.in_scope.any()):
            continue
        tables = _predictions(study, data, part, folds != fold, options)
        yield {
            each.name: _squared_errors(rest, held, each, tables[each.name]["estimate"])
            for each in part.indicators
            if each.is_additive and each.name in tables
        }


def _training(survey: SurveyData, rows: Flags) -> SurveyData:
    """The remaining PSUs stand for the whole population, which matters to estimators that sum the weights."""
    rest = survey.only(rows)
    return replace(rest, design=replace(rest.design, weights=rest.design.weights * FOLDS / (FOLDS - 1)))


def _predictions(
    study: Study, data: StudyData, part: StudyData, rows: Flags, options: EstimatorOptions
) -> dict[str, pd.DataFrame]:
    """Estimate from these rows of the part's period, in every group that is fitted with it."""
    parts = [
        replace(each, survey=_training(each.survey, rows), _direct={})
        if each.survey and each.period == part.period
        else each
        for each in (each.as_per_person for each in companions(data, part, options))
    ]
    if len(parts) == 1:
        return output_alone(options, parts[0], study.settings.seed).tables
    alone = replace(study, settings=study.settings.model_copy(update={"levels": []}), estimators=(options,))
    return dict(result_of(run(alone, as_study(parts)).estimators, part).tables)


def _squared_errors(
    rest: SurveyData, held: SurveyData, indicator: Indicator, predicted: pd.Series
) -> tuple[float, float]:
    """Of the estimator, and of the overall figure, which also stands in where the estimator has none."""
    overall = float(rest.estimate(indicator, np.where(rest.in_scope, 0.0, np.nan))["estimate"].iloc[0])
    seen = held.estimate(indicator, held.area).dropna(subset="estimate")
    gaps = (seen["estimate"] - predicted.reindex(seen.index).fillna(overall), seen["estimate"] - overall)
    own, plain = (float((seen["n"] * gap**2).sum()) for gap in gaps)
    return own, plain
