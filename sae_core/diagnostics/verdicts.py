"""One plain sentence on each diagnostic. A fault must be both large and unlikely to be chance."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Floats
from sae_core.language import Message, Percent, msg
from sae_core.modelling.shape import skewness_and_kurtosis

_SURPRISING = 3.0  # standard errors
_NEARLY_NORMAL = 0.15  # root mean square distance of standardised quantiles from the normal ones


@dataclass(frozen=True)
class Verdict:
    status: Literal["good", "check", "neutral"]
    message: Message
    asks_for_transformation: bool = False


def _correlation(first: Floats, second: Floats) -> float:
    if len(first) < 3 or min(np.ptp(first), np.ptp(second)) < 1e-12 * max(np.abs(first).max(), 1e-300):
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def _is_trend(first: Floats, second: Floats) -> bool:
    return abs(_correlation(first, second)) > max(0.1, _SURPRISING / np.sqrt(len(first)))


def _ranks(values: Floats) -> Floats:
    # Rounded, so that fitted values that differ by rounding error alone tie.
    return pd.Series(np.round(values / max(np.abs(values).max(), 1e-300), 10)).rank(pct=True).to_numpy()


def residual_pattern(fitted: Floats, residuals: Floats) -> Verdict:
    rank = _ranks(fitted)
    if _is_trend((rank - 0.5) ** 2, residuals):
        return Verdict(
            "check", msg("The residuals bend with the fitted values: try a transformation or more covariates.")
        )
    if _is_trend(rank, np.abs(residuals)):
        return Verdict(
            "check",
            msg("The residuals' spread changes with the fitted values: try another transformation."),
            asks_for_transformation=True,
        )
    return Verdict("good", msg("No clear pattern: the model fits low and high values alike."))


def residuals_by_size(n: Floats, residuals: Floats) -> Verdict:
    if _is_trend(_ranks(n), residuals):
        return Verdict("check", msg("The residuals drift with the sample size: add a covariate such as urban share."))
    if _is_trend(_ranks(n), np.abs(residuals)):
        return Verdict(
            "check", msg("The residuals' spread changes with the sample size: the MSE may be off for some areas.")
        )
    return Verdict("good", msg("Small and large samples behave alike."))


def normality(standardised: Floats) -> Verdict:
    skewness, kurtosis = skewness_and_kurtosis(standardised)
    n = len(standardised)
    if abs(skewness) > (limit := max(0.4, _SURPRISING * np.sqrt(6 / n))):
        rest = np.delete(standardised, np.argmax(np.abs(standardised - np.median(standardised))))
        if abs(skewness_and_kurtosis(rest)[0]) < min(limit, abs(skewness) / 2):
            return Verdict("check", msg("One point lies far from all the others: check it for errors."))
        text = msg("Skewed (skewness {value}): try another transformation.", value=round(skewness, 2))
        return Verdict("check", text, asks_for_transformation=True)
    if kurtosis > max(1.0, _SURPRISING * np.sqrt(24 / n)):
        text = msg(
            "Heavy tails (excess kurtosis {value}): check the extreme points for errors.", value=round(kurtosis, 1)
        )
        return Verdict("check", text)
    return Verdict("good", msg("Close enough to a normal distribution, apart from any few extremes."))


def cook_limit(coefficients: int) -> float:
    """The distance at which the coefficients leave their own 50% confidence region."""
    return float(special.chdtri(coefficients, 0.5))


def influence(distances: pd.Series, coefficients: int) -> Verdict:
    """`distances` is indexed by the areas' names."""
    large = distances[distances > cook_limit(coefficients)].sort_values(ascending=False)
    if len(large):
        text = msg("The coefficients depend heavily on {areas}: check the data there.", areas=list(large.index))
        return Verdict("check", text)
    if distances.isna().all():
        return Verdict("neutral", msg("No area can be left out without losing a coefficient."))
    return Verdict(
        "good", msg("No single area drives the model. The most influential is {area}.", area=distances.idxmax())
    )


def are_neighbours_alike(measures: Mapping[str, float]) -> bool:
    return measures.get("moran_p_value", 1) < 0.01 and measures["moran_i"] > 0.05


def neighbours(measures: Mapping[str, float]) -> Verdict:
    value = round(measures["moran_i"], 2) or 0
    if not are_neighbours_alike(measures):
        if "rho" in measures:
            return Verdict(
                "good", msg("The spatial effects leave no likeness between neighbours (I = {value}).", value=value)
            )
        return Verdict(
            "good",
            msg("Neighbours are not clearly alike (I = {value}), so spatial effects would add little.", value=value),
        )
    if "rho" in measures:
        return Verdict(
            "check", msg("Neighbours are still alike (I = {value}): add a covariate that follows the map.", value=value)
        )
    return Verdict(
        "check", msg("Neighbours are alike (I = {value}): try Fay-Herriot with spatial effects.", value=value)
    )


def agreement(direct: Floats, model: Floats, variance: Floats) -> Verdict:
    """`variance` is that of the difference, roughly: the direct variance plus the model's MSE."""
    known = np.isfinite(variance)
    far = np.abs(direct - model)[known] > _SURPRISING * np.sqrt(variance[known])
    correlation = round(_correlation(direct, model), 2)
    if far.sum() > max(2, 0.05 * known.sum()):
        text = msg(
            "{share} of the areas are far from their direct estimate (correlation {correlation}): "
            "the model may be biased.",
            share=Percent(float(far.mean()), 0),
            correlation=correlation,
        )
        return Verdict("check", text)
    return Verdict(
        "good", msg("The model follows the direct estimates (correlation {correlation}).", correlation=correlation)
    )


def sums_agree(units: pd.DataFrame) -> Verdict:
    """`units` is indexed by name, with the `model` and the survey's `estimate`, `lower` and `upper`."""
    outside = list(units.index[~units["model"].between(units["lower"], units["upper"])])
    count, above = len(units), int((units["model"] > units["estimate"]).sum())
    if count == 1:
        if outside:
            return Verdict("check", msg("The model lies outside the survey's interval: it may be biased."))
        return Verdict("good", msg("The model lies inside the survey's interval."))
    if outside and special.bdtrc(len(outside) - 1, count, 0.05) < 0.02:
        text = msg(
            "{outside} of {count} lie outside the survey's interval, more than chance explains: {names}. Add the "
            "region as a covariate, or benchmark.",
            outside=len(outside),
            count=count,
            names=outside,
        )
        return Verdict("check", text)
    if outside and 2 * special.bdtr(min(above, count - above), count, 0.5) < 0.01:
        text = msg(
            "The model is above the survey in {above} of {count}, so it leans to one side. Try another "
            "transformation, or benchmark.",
            above=above,
            count=count,
        )
        return Verdict("check", text)
    text = msg(
        "{inside} of {count} lie inside the survey's interval, as expected of a sound model.",
        inside=count - len(outside),
        count=count,
    )
    return Verdict("good", text)


def transformation_fit(distances: pd.Series, used: str, titles: Mapping[str, Message]) -> Verdict:
    """`distances` says, for each transformation, how far its residuals' quantiles are from the normal ones."""
    best = distances.idxmin()
    if distances[used] <= _NEARLY_NORMAL:
        return Verdict("good", msg("With “{name}”, the residuals are nearly normal.", name=titles[used]))
    if distances[best] < 0.75 * distances[used]:
        text = msg(
            "“{best}” gives more normal residuals than “{name}”: try it, and compare the estimates.",
            best=titles[best],
            name=titles[used],
        )
        return Verdict("check", text)
    text = msg(
        "The residuals are not quite normal, but no transformation does clearly better than “{name}”.",
        name=titles[used],
    )
    return Verdict("neutral", text)


def shrinkage(gamma: Floats) -> Verdict:
    typical = Percent(float(np.median(gamma)), 0)
    if typical.fraction < 0.05:
        return Verdict(
            "check",
            msg("The areas' own samples hardly count ({share}): estimates are nearly synthetic.", share=typical),
        )
    return Verdict(
        "neutral",
        msg("A typical area in the fit takes {share} from its own sample, and the rest from the model.", share=typical),
    )


def precision_gain(direct_cv: Floats, model_cv: Floats) -> Verdict:
    before, after = Percent(float(np.median(direct_cv))), Percent(float(np.median(model_cv)))
    if after.fraction < before.fraction:
        return Verdict("good", msg("The median CV falls from {before} to {after}.", before=before, after=after))
    text = msg(
        "The median CV goes from {before} to {after}: the covariates add little, or the direct variances are too "
        "small.",
        before=before,
        after=after,
    )
    return Verdict("check", text)
