"""Cross-validation that leaves whole areas out, to show what an area with no sample can expect."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from sae_core.language import Message, msg
from sae_core.post_estimation.pooled_variance import area_samples, pooled_factors, shrunk_direct, unit_variance
from sae_core.problems import InputError
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods import estimator_title
from sae_core.study.methods.base import EstimatorOptions
from sae_core.study.outputs import as_study, companions
from sae_core.study.results import Run, result_of
from sae_core.study.runner import StepProgress, run
from sae_core.study.schema import Study
from sae_core.survey.indicators import Indicator

FEWEST_AREAS = 10
_FEWEST_REPLICATES = 50


@dataclass(frozen=True, kw_only=True, eq=False)
class CrossValidation:
    """The predictions for the areas that each fold left out.

    `held_out` has, by indicator and estimator, each area's `estimate` and `mse` from the fit that left it out.

    Beside them are its `name`, `fold` and `n`, its `direct` estimate, and that one's `own_variance` and
    `stable_variance`.
    """

    folds: int
    held_out: dict[str, dict[str, pd.DataFrame]]
    titles: dict[str, Message]
    failures: list[Message]


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """An estimator's error over the areas left out. `lower` and `upper` end a 95% interval of the RMSE."""

    areas: int
    rmse: float
    lower: float
    upper: float
    claimed: float  # the root of the model's own mean MSE; NaN if it gives none
    bias: float
    bias_margin: float
    typical_value: float


def model_names(finished: Run) -> list[str]:
    """The estimators that can say something of an area with no sample."""
    return list(
        dict.fromkeys(
            result.name
            for result in finished.estimators
            if any((table["source"] != "direct").any() for table in result.tables.values())
        )
    )


def cross_validate(
    study: Study,
    data: StudyData,
    names: Sequence[str],
    group: str | None,
    period: str | None,
    folds: int,
    progress: StepProgress,
) -> CrossValidation:
    """Refit the named estimators without each fold of areas, and predict the areas left out.

    Totals are tested per person. An estimator that cannot do without some fold is among the failures.
    """
    part = next(each for each in data.parts if (each.group, each.period) == (group, period)).as_per_person
    fold = assign_folds(part, folds, study.settings.seed)
    folds = int(fold.max()) + 1
    chosen = [for_a_fold(options, data, folds) for options in study.estimators if options.name in names]
    titles = {options.name: estimator_title(options.name, options.method) for options in chosen}
    plain = replace(study, settings=study.settings.model_copy(update={"levels": []}))
    predictions: dict[str, dict[str, list[pd.DataFrame]]] = {each.name: {} for each in part.indicators}
    failures: dict[str, Message] = {}
    for done, (options, number) in enumerate(product(chosen, range(folds))):
        if options.name in failures:
            continue
        step = msg(
            "{estimator}, fold {number} of {folds}", estimator=titles[options.name], number=number + 1, folds=folds
        )

        def report(share: float, _method: Message, done: int = done, step: Message = step) -> None:
            progress((done + share) / (len(chosen) * folds), step)

        left_out = fold.index[fold == number]
        # Their other periods and groups would give the areas away.
        rest = as_study([without_areas(each.as_per_person, left_out) for each in companions(data, part, options)])
        try:
            results = run(replace(plain, estimators=(options,)), rest, report).estimators
        except InputError as error:
            failures[options.name] = msg("With some areas left out, this fit fails. {reason}", reason=error.message)
            continue
        for name, table in result_of(results, part).tables.items():
            predictions[name].setdefault(options.name, []).append(
                table.loc[table.index.isin(left_out), ["estimate", "mse"]]
            )
    held_out = {}
    for indicator in part.indicators:
        tables = {name: pd.concat(own) for name, own in predictions[indicator.name].items() if name not in failures}
        if tables := {name: table for name, table in tables.items() if len(table)}:
            try:
                held_out[indicator.name] = _beside_direct(part, indicator, tables, fold)
            except InputError as error:
                failures[f" {indicator.name}"] = error.within(indicator.title).message
    return CrossValidation(folds=folds, held_out=held_out, titles=titles, failures=list(failures.values()))


def assign_folds(data: StudyData, folds: int, seed: int) -> pd.Series:
    """Number each sampled area's fold, from 0.

    Each region's sampled areas are dealt out in turn, so that no fold takes a whole region of several.
    """
    sampled = data.codes[data.codes.isin(data.sample.index)]
    if len(sampled) < FEWEST_AREAS:
        text = msg(
            "Leaving areas out needs at least {least} sampled areas, and there are {count}. Try the simulation lab.",
            least=FEWEST_AREAS,
            count=len(sampled),
        )
        raise InputError(text)
    shuffled = data.regions[sampled].fillna("").iloc[np.random.default_rng(seed).permutation(len(sampled))]
    return pd.Series(np.arange(len(sampled)) % folds, shuffled.sort_values(kind="stable").index)


def without_areas(data: StudyData, codes: pd.Index) -> StudyData:
    """One group and period, as if these areas had not been sampled."""
    if data.survey:
        return replace(data, survey=data.survey.only(~data.survey.area.isin(codes).to_numpy()), _direct={})
    kept = {each.name: data.direct(each).drop(codes, errors="ignore") for each in data.indicators}
    return replace(data, _direct=kept)


def accuracy(areas: pd.DataFrame) -> Accuracy:
    """Estimate the RMSE and the bias of held-out predictions from their gaps to the direct estimates.

    The two estimates of an area are independent, so their mean squared gap is the MSE plus the sampling variance.
    """
    # Weights from the sample size alone favour no estimator, and keep the smallest samples from drowning the rest.
    noise = 1 / areas["n"].where(areas["n"] > 0)
    weights = (1 / (noise + noise.median())).fillna(0.5 / noise.median() if noise.notna().any() else 1.0)
    shares, count = weights / weights.sum(), len(areas)

    def mean_and_se(values: pd.Series) -> tuple[float, float]:
        mean = float((shares * values).sum())
        return mean, float(np.sqrt(((shares * (values - mean)) ** 2).sum() * count / (count - 1)))

    gap = areas["estimate"] - areas["direct"]
    (bias, bias_se), (squares, _se) = mean_and_se(gap), mean_and_se(gap**2)
    sampling = float((shares * areas["stable_variance"]).sum())
    # The stable variances were estimated from the areas' own, whose noise therefore counts.
    se = mean_and_se(gap**2 - areas["own_variance"].fillna(areas["stable_variance"]))[1]
    # A mean of squares is skewed: Satterthwaite's interval, with no more degrees of freedom than normal gaps give.
    df = min(2 * (squares / max(se, 1e-300)) ** 2, 1 / float((shares**2).sum()))
    lower, rmse, upper = np.sqrt(
        np.maximum(
            squares * np.array([df / special.chdtri(df, 0.025), 1, df / special.chdtri(df, 0.975)]) - sampling, 0
        )
    ).tolist()
    return Accuracy(
        areas=count,
        rmse=rmse,
        lower=lower,
        upper=upper,
        claimed=float(
            np.sqrt((shares * areas["mse"]).sum(min_count=1) / shares[areas["mse"].notna()].sum(min_count=1))
        ),
        bias=bias,
        bias_margin=float(special.stdtrit(count - 1, 0.975) * bias_se),
        typical_value=float((shares * areas["direct"]).sum()),
    )


def for_a_fold(options: EstimatorOptions, data: StudyData, folds: int) -> EstimatorOptions:
    """Adapt an estimator's options to a fit that leaves part of the survey out."""
    # Given benchmarks mostly come from the whole survey, so the remaining sample's own figures take their place.
    update: dict[str, object] = {"benchmark_values": {}, "benchmark_totals": {}}
    totals = {each.name: data.per_person(each).name for each in data.indicators}
    for key, value in options:
        if isinstance(value, dict) and key not in update:
            update[key] = {totals[name]: own for name, own in value.items() if name in totals} | value
    # Only the mean of the MSEs is used, so the folds can share the replicates.
    if replicates := getattr(options, "replicates", 0):
        update["replicates"] = min(replicates, max(_FEWEST_REPLICATES, replicates // folds))
    return options.model_copy(update=update)


def _beside_direct(
    data: StudyData, indicator: Indicator, tables: dict[str, pd.DataFrame], fold: pd.Series
) -> dict[str, pd.DataFrame]:
    samples = area_samples(data, indicator).dropna(subset="direct")
    known = pd.DataFrame(
        {
            "name": data.names,
            "fold": fold + 1,
            "n": data.sample["n"],
            "direct": samples["direct"],
            "own_variance": samples["variance"],
            "stable_variance": _stable_variances(samples, indicator) if data.survey else samples["variance"],
        }
    ).dropna(subset=["direct", "stable_variance"])
    joined = {name: known.join(table, how="inner").dropna(subset="estimate") for name, table in tables.items()}
    return {name: table for name, table in joined.items() if len(table) >= FEWEST_AREAS}


def _stable_variances(samples: pd.DataFrame, indicator: Indicator) -> pd.Series:
    values = shrunk_direct(samples, indicator)["estimate"]
    return pooled_factors(samples, values, indicator)["factor"] * unit_variance(samples, values, indicator)
