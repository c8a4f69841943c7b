"""Bias, RMSE, coverage and targeting over the samples, each with its Monte Carlo error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats

SAMPLED, UNSAMPLED = "sampled", "unsampled"
_SIZE_CLASSES = 4
_NEEDIEST = 0.2
_MOST_JACKKNIFE_GROUPS = 50


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcomes:
    """One estimator and indicator. Arrays are (samples, areas), missing where there was no estimate."""

    truth: Floats  # (areas,)
    estimate: Floats
    mse: Floats
    covered: Floats
    n: Floats
    low_is_needy: bool

    @property
    def errors(self) -> Floats:
        return self.estimate - self.truth


def _mean(values: Floats, axis: int | None = 0) -> Floats:
    count = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan)


def _with_error(values: Floats) -> tuple[Floats, Floats]:
    mean, count = _mean(values), np.isfinite(values).sum(axis=0)
    return mean, np.sqrt(_mean((values - mean) ** 2) / np.where(count > 1, count - 1, np.nan))


def by_area(found: Outcomes) -> pd.DataFrame:
    errors = found.errors
    (bias, bias_se), (square, square_se), (coverage, coverage_se) = map(_with_error, (errors, errors**2, found.covered))
    rmse = np.sqrt(square)
    stated = np.isfinite(found.mse)
    true_mse = _mean(np.where(stated, errors**2, np.nan))
    true_mse = np.where(true_mse > 0, true_mse, np.nan)
    ratio = _mean(found.mse) / true_mse
    columns = {
        "truth": found.truth,
        "n": found.n.mean(axis=0),
        "samples": np.isfinite(errors).sum(axis=0),
        "bias": bias,
        "bias_se": bias_se,
        "rmse": rmse,
        "rmse_se": square_se / np.where(rmse > 0, 2 * rmse, np.inf),
        "coverage": coverage,
        "coverage_se": coverage_se,
        "mse_bias": ratio - 1,
        "mse_bias_se": _with_error(found.mse - ratio * errors**2)[1] / true_mse,
        "chosen_as_neediest": _chosen(found).mean(axis=0),
    }
    return pd.DataFrame(columns)


def _neediest(values: Floats, count: int, low_is_needy: bool) -> Flags:
    """An area with no estimate is never among them."""
    order = np.argsort(np.nan_to_num(values if low_is_needy else -values, nan=np.inf), axis=-1, kind="stable")
    return (np.argsort(order, axis=-1) < count) & np.isfinite(values)


def _count(found: Outcomes) -> int:
    return max(1, round(_NEEDIEST * np.isfinite(found.truth).sum()))


def _chosen(found: Outcomes) -> Flags:
    return _neediest(found.estimate, _count(found), found.low_is_needy)


def size_classes(n: Floats) -> dict[str, Flags]:
    """Which estimates each class holds: all that had a sample, those by its size, and those that had none."""
    sizes = n[n > 0]
    edges = np.unique(np.quantile(sizes, np.linspace(0, 1, _SIZE_CLASSES + 1)[1:], method="lower"))
    classes = {SAMPLED: n > 0}
    for low, high in zip([0, *edges], edges if len(edges) > 1 else [], strict=False):
        inside = (n > low) & (n <= high)
        classes["–".join(dict.fromkeys(f"{end:.0f}" for end in (n[inside].min(), high)))] = inside
    return classes | ({UNSAMPLED: n == 0} if (n == 0).any() else {})


def by_size(found: Outcomes, classes: dict[str, Flags]) -> pd.DataFrame:
    """Errors are pooled over areas and samples. Targeting is over all areas, and given once."""
    errors, rows = found.errors, []
    needy = _neediest(found.truth, _count(found), found.low_is_needy)
    hits = np.where(needy, _chosen(found), np.nan)
    for name, inside in classes.items():
        own, stated, covered = (np.where(inside, values, np.nan) for values in (errors, found.mse, found.covered))
        if not np.isfinite(own).any():
            continue
        measures = {
            "bias": _jackknife(lambda mean: mean, own),
            "rmse": _jackknife(np.sqrt, own**2),
            "coverage": _jackknife(lambda mean: mean, covered),
            "mse_bias": _jackknife(
                lambda told, true: told / true - 1, stated, np.where(np.isfinite(stated), own**2, np.nan)
            ),
            "targeting": _jackknife(lambda mean: mean, hits if name == SAMPLED else hits * np.nan),
        }
        row = {"sample_size": name, "areas": np.isfinite(own).sum() / np.isfinite(errors).any(axis=1).sum()}
        rows.append(
            row
            | {key + end: value for key, pair in measures.items() for end, value in zip(("", "_se"), pair, strict=True)}
        )
    return pd.DataFrame(rows)


def _jackknife(statistic: Callable[..., Floats], *values: Floats) -> tuple[float, float]:
    """A function of means, and its error. Whole samples are left out, since one sample's areas share their luck."""
    group = np.arange(len(values[0])) % _MOST_JACKKNIFE_GROUPS
    means, others = [], []
    for each in values:
        sums, counts = np.bincount(group, np.nansum(each, axis=1)), np.bincount(group, np.isfinite(each).sum(axis=1))
        if not (counts.sum() - counts > 0).all():
            return np.nan, np.nan
        means.append(sums.sum() / counts.sum())
        others.append((sums.sum() - sums) / (counts.sum() - counts))
    with np.errstate(divide="ignore", invalid="ignore"):  # an estimator may have no error at all
        return float(statistic(*means)), float(np.std(statistic(*others)) * np.sqrt(group.max()))
