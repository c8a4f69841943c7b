"""The sampling covariances between a model's components, and how far they were smoothed."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from sae_core.language import Percent, _, format_number
from sae_core.reporting.figures import DECIMALS, LOG_SIZES, Chart, add_before_and_after, figure
from sae_core.reporting.steps.step import Columns, Listing, Step, Subject
from sae_core.study.methods.base import SamplingCovariances


def covariances_step(subject: Subject) -> Step | None:
    if not (subject.model and (sampling := subject.model.sampling)):
        return None
    summary = _(
        "A typical area's own covariances count for {share}, and the pooled ones for the rest.",
        share=Percent(float(np.median(sampling.own_weight)), 0),
    )
    return Step(
        key="covariances",
        title=_("Sampling covariances"),
        status="done",
        summary=summary,
        notices=subject.notices("zero_shares", "many_zero_shares", "covariance_pooled"),
        details=lambda: _details(subject, sampling),
    )


def _details(subject: Subject, sampling: SamplingCovariances) -> Iterator[Listing | Chart]:
    data, sd = subject.result.data, np.sqrt(sampling.design.diagonal(axis1=1, axis2=2))
    sd = np.where(sd > 0, sd, np.nan)
    rows = [
        (
            f"{first.title} · {second.title}",
            *pd.Series(sampling.design[:, j, k] / sd[:, j] / sd[:, k]).quantile([0.5, 0.1, 0.9]),
        )
        for (j, first), (k, second) in combinations(enumerate(sampling.indicators), 2)
    ]
    columns: Columns = {
        "pair": (_("Pair"), None),
        "median": (_("Median"), _two_places),
        "low": (_("Percentile {order}", order=10), _two_places),
        "high": (_("Percentile {order}", order=90), _two_places),
    }
    yield Listing.of(
        _("Correlations of the sampling errors, over the areas"), pd.DataFrame(rows, columns=list(columns)), columns
    )
    if sampling.smoothed is None:
        return
    k = next(k for k, each in enumerate(sampling.indicators) if each.categories[0] in subject.indicator.categories)
    chart = figure(
        _("Sample size"),
        _("Sampling variance"),
        x=LOG_SIZES,
        y={"type": "log", "dtick": 1, "tickformat": "~g", **DECIMALS},
    )
    n, names = data.sample["n"][sampling.codes], data.names[sampling.codes]
    add_before_and_after(chart, n, sd[:, k] ** 2, sampling.smoothed[:, k, k], names)
    title = _("{indicator}: variances before and after", indicator=sampling.indicators[k].title)
    yield Chart(title, _("Smoothing keeps their level and removes their noise."), chart)


def _two_places(value: float) -> str:
    return format_number(round(value, 2))
