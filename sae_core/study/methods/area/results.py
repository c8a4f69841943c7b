"""From a solved Fay-Herriot model to an estimator's tables, notices and report."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from sae_core.area_level.fay_herriot import FayHerriotEstimates, FayHerriotFit, interval_rule
from sae_core.diagnostics.aggregate import understated_mse
from sae_core.diagnostics.collinearity import LARGE_INFLATION, covariate_table
from sae_core.language import msg
from sae_core.modelling.draws import Draws
from sae_core.modelling.summary import ModelSummary
from sae_core.problems import Notice
from sae_core.study.methods.area.options import FayHerriotOptions
from sae_core.study.methods.area.preparation import FayHerriotInputs
from sae_core.study.methods.area.spatiotemporal import linked_fit_notices
from sae_core.study.methods.base import AUTO, AreaSteps, JointErrors, MethodOutput, ModelReport
from sae_core.study.methods.output_tables import fit_notices, model_table, range_notices
from sae_core.survey.indicators import Indicator


@dataclass(frozen=True, kw_only=True, eq=False)
class SolvedModel:
    """A fitted model with its estimates and errors. Its rows are the areas of each of `periods`, laid end to end."""

    periods: list[FayHerriotInputs]
    fit: FayHerriotFit
    eblup: FayHerriotEstimates
    summary: ModelSummary
    draws: Callable[[], Draws]


def add_tables(output: MethodOutput, solved: SolvedModel, indicator: Indicator, period: int = 0) -> None:
    """Add one indicator's table, joint errors and report to the output of one period."""
    options, prepared, fit = output.settled, solved.periods[period], solved.fit
    assert isinstance(options, FayHerriotOptions)
    start = sum(len(each.direct) for each in solved.periods[:period])
    rows = slice(start, start + len(prepared.direct))
    eblup = replace(solved.eblup, areas=solved.eblup.areas.iloc[rows])
    scale = pd.Series(1.0, index=eblup.areas.index)
    if indicator.is_total and prepared.population is not None:
        scale = prepared.population[eblup.areas.index]
    table = model_table(eblup.areas, scale)[scale.notna()]
    if options.joins_periods:  # the area's sample of another period was used
        table.loc[table.index.isin(fit.codes[fit.sampled]), "source"] = "model"
    output.tables[indicator.name] = table.assign(excluded=prepared.inclusion.reasons) if prepared.inclusion else table
    if options.replicates and solved.periods[-1].choices["mse"] != "none":
        draw = cache(partial(_draws_of_rows, solved.draws, rows, scale))
        gives_mse = solved.eblup.replicates is not None
        output.joint[indicator.name] = JointErrors(draw, gives_mse, interval_rule(fit, options.interval))
    fitted_rows = np.flatnonzero(fit.sampled)
    areas = solved.summary.areas[(fitted_rows >= rows.start) & (fitted_rows < rows.stop)]
    output.models.append(_report(prepared, indicator, fit.method, replace(solved.summary, areas=areas), eblup))


def _draws_of_rows(draws: Callable[[], Draws], rows: slice, scale: pd.Series) -> Draws:
    every = np.full(draws().truth.shape[1], np.nan)
    every[rows] = scale
    return draws().scaled(every)


def _report(
    prepared: FayHerriotInputs, indicator: Indicator, method: str, summary: ModelSummary, eblup: FayHerriotEstimates
) -> ModelReport:
    notices = prepared.notices + fit_notices(summary) + range_notices(prepared.named, eblup.areas, indicator)
    notices += linked_fit_notices(summary, indicator)
    if method == "adjusted_reml" and prepared.choices["variance_method"] == AUTO:
        text = msg(
            "{indicator}: REML found no variance between areas, so adjusted REML was used.", indicator=indicator.title
        )
        if "sigma2_time" in summary.measures:
            text = msg("{indicator}: REML gave a variance of 0, so adjusted REML was used.", indicator=indicator.title)
        notices.append(Notice("adjusted_reml", text, "info"))
    if len(eblup.jackknife_failed):
        text = msg(
            "{indicator}: the jackknife gave no positive MSE for some areas ({count}), which take the analytical one: "
            "{areas}. This happens where the variance between areas is near 0; the bootstrap is safer.",
            indicator=indicator.title,
            count=len(eblup.jackknife_failed),
            areas=prepared.named(eblup.jackknife_failed),
        )
        notices.append(Notice("jackknife_failed", text))
    notices += _holdout_notices(prepared, indicator, eblup)
    inputs = prepared.on_scale
    x = pd.DataFrame(prepared.x[inputs.usable], columns=prepared.names)
    x = x.loc[:, x.nunique() > 1]  # without the intercept, or a covariate that stands for it
    numeric = [column for column in prepared.numeric if column in x]
    covariates = covariate_table(x, inputs.y[inputs.usable], numeric)
    if repeated := list(covariates.index[covariates["inflation"] > LARGE_INFLATION]):
        text = msg(
            "{indicator}: these covariates nearly follow from the others, so their coefficients mean little by "
            "themselves: {columns}.",
            indicator=indicator.title,
            columns=repeated,
        )
        notices.append(Notice("variance_inflation", text, "info"))
    steps = AreaSteps(
        inclusion=prepared.inclusion,
        inputs=inputs,
        selection=prepared.selection,
        covariates=covariates,
        correlations=x[numeric].corr(),
    )
    choices = {**prepared.choices, "variance_method": method}
    return ModelReport(indicators=[indicator.name], summary=summary, choices=choices, notices=notices, steps=steps)


def _holdout_notices(prepared: FayHerriotInputs, indicator: Indicator, eblup: FayHerriotEstimates) -> list[Notice]:
    """Test the synthetic estimates against the excluded areas' own samples, which played no part in the fit."""
    if prepared.inclusion is None:
        return []
    excluded = eblup.areas[eblup.areas.index.isin(prepared.inclusion.reasons.index)]
    direct = prepared.every_direct
    # Their own variances would not do: the rule excludes those that came out too small.
    direct = direct.assign(variance=(direct["variance"] * direct["n"]).mean() / direct["n"]).reindex(excluded.index)
    times = understated_mse(direct["estimate"], direct["variance"], excluded["estimate"], excluded["mse"])
    if times is None:
        return []
    text = msg(
        "{indicator}: the synthetic estimates are less precise than they look. The excluded areas' own samples put "
        "their MSE at about {times} times the model's.",
        indicator=indicator.title,
        times=round(times, 1),
    )
    return [Notice("holdout_disagrees", text)]
