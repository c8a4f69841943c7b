"""Fay-Herriot with effects that neighbours or periods share (Pratesi and Salvati 2008; Rao and Yu 1994)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.area_level.fay_herriot import FayHerriotFit, fit_to_inputs
from sae_core.area_level.inputs import ModelInputs
from sae_core.area_level.linked_model import LARGEST_CORRELATION
from sae_core.area_level.neighbourhood import Neighbourhood
from sae_core.area_level.space_time import Links
from sae_core.language import msg
from sae_core.modelling.summary import ModelSummary
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.periods import period_times
from sae_core.study.methods.area.inputs import area_matrix
from sae_core.study.methods.area.options import FayHerriotOptions
from sae_core.study.methods.area.preparation import Candidates, FayHerriotInputs, candidates, prepare
from sae_core.study.methods.base import Borrowing
from sae_core.survey.indicators import Indicator

_FEWEST_PERIODS = {"separate": 0, "independent": 2, "ar1": 3}
_SPATIAL = "Pratesi, M. and Salvati, N. (2008). Statistical Methods and Applications 17, 113-141."
_TEMPORAL = "Rao, J. N. K. and Yu, M. (1994). Canadian Journal of Statistics 22, 511-528."
_BOTH = "Marhuenda, Y., Molina, I. and Morales, D. (2013). Computational Statistics and Data Analysis 58, 308-325."
_NESTED = Borrowing(
    msg("Each area also borrows from the others of its larger area (Torabi and Rao, 2014)."),
    ("Torabi, M. and Rao, J. N. K. (2014). Journal of Multivariate Analysis 127, 36-55.",),
)
# By whether a model borrows from neighbours, and from other periods.
_BORROWING = {
    (True, False): Borrowing(
        msg("Each area also borrows from its neighbours (Pratesi and Salvati, 2008)."), (_SPATIAL,)
    ),
    (False, True): Borrowing(
        msg("Each area also borrows from its own other periods (Rao and Yu, 1994)."), (_TEMPORAL,)
    ),
    (True, True): Borrowing(
        msg(
            "Each area also borrows from its neighbours and from its own other periods (Marhuenda, Molina and "
            "Morales, 2013)."
        ),
        (_SPATIAL, _TEMPORAL, _BOTH),
    ),
}


def borrowing(options: FayHerriotOptions) -> Borrowing | None:
    """Describe what the model borrows from besides its covariates."""
    if options.larger_areas != "none":
        return _NESTED
    return _BORROWING.get((options.spatial != "none", options.joins_periods))


def link_notices(data: StudyData, options: FayHerriotOptions, codes: pd.Index) -> list[Notice]:
    """Check that the data has the periods and neighbours that the options ask for, and name the islands."""
    if len(data.every_period) < _FEWEST_PERIODS[options.time]:
        text = msg(
            "This model over time needs at least {needed} periods, and the data has {count}. Choose the period column, "
            "or fit each period by itself.",
            needed=_FEWEST_PERIODS[options.time],
            count=max(1, len(data.every_period)),
        )
        raise InputError(text)
    return _weights(data, codes)[1] if options.spatial != "none" else []


def _weights(data: StudyData, codes: pd.Index) -> tuple[sparse.csr_array, list[Notice]]:
    if data.neighbours is None:
        raise InputError(msg("Spatial effects need the areas' neighbours. Choose boundaries, or add a file of them."))
    (weights, islands), notices = data.neighbours.with_islands(codes), []
    alone = codes[weights.sum(axis=1) == 0]
    if len(alone) > len(codes) / 2:
        text = msg(
            "Most areas ({count} of {total}) have no neighbour: {areas}. Check that the boundaries or the file of "
            "neighbours use the same area codes.",
            count=len(alone),
            total=len(codes),
            areas=data.named(alone),
        )
        raise InputError(text)
    if len(islands):
        pairs = [" → ".join(data.named(pd.Index(pair))) for pair in islands.items()]
        text = msg(
            "Areas that touch no other ({count}) are linked to the nearest: {pairs}.", count=len(pairs), pairs=pairs
        )
        notices.append(Notice("islands_linked", text, "info"))
    if len(alone):
        text = msg(
            "Areas with no neighbour ({count}) borrow nothing across the map, and their MSE may be too small: {areas}. "
            "A file of neighbours can link them.",
            count=len(alone),
            areas=data.named(alone),
        )
        notices.append(Notice("no_neighbours", text))
    if (file := data.neighbours.file) and len(strange := file.areas.difference(data.codes)):
        text = msg(
            "{file} names areas that the study lacks ({count}), whose pairs are left out: {areas}.",
            file=file.name,
            count=len(strange),
            areas=list(strange),
        )
        notices.append(Notice("unknown_neighbours", text))
    return weights, notices


def area_links(
    parts: Sequence[StudyData], prepared: Sequence[FayHerriotInputs], options: FayHerriotOptions
) -> tuple[Links, list[Notice]]:
    """Return each row's area and period, and the neighbours, for the periods' inputs laid end to end."""
    area, codes = pd.factorize(pd.concat([each.direct for each in prepared]).index)
    notices = link_notices(parts[-1], options, codes)
    links = Links(
        area=area,
        period=np.repeat(np.arange(len(parts)), [len(each.direct) for each in prepared]),
        neighbours=Neighbourhood(_weights(parts[-1], codes)[0]) if options.spatial != "none" else None,
        time=None if options.time == "separate" else options.time,
        times=period_times([str(part.period) for part in parts]),
    )
    return links, notices


def prepare_periods(
    parts: Sequence[StudyData], options: FayHerriotOptions, offered: Candidates, indicator: Indicator
) -> list[FayHerriotInputs]:
    """Prepare every period with the automatic choices and the covariates of the latest."""
    latest = prepare(parts[-1], options, offered, indicator)
    same = {key: latest.choices[key] for key in ("transformation", "smoothing")}
    chosen = {"covariates": latest.numeric, "factors": latest.factors, "selection": "none", "forced": []}
    fixed = options.model_copy(update=same | chosen)
    return [*(prepare(part, fixed, candidates(part, fixed), indicator) for part in parts[:-1]), latest]


def stacked_fit(
    parts: Sequence[StudyData], prepared: Sequence[FayHerriotInputs], options: FayHerriotOptions
) -> FayHerriotFit:
    """Fit one regression to all periods' rows, as if they were independent areas. The links come after."""
    latest, source = prepared[-1], parts[-1].spec.periods
    assert source and source.period
    frame, factors = pd.concat([each.frame for each in prepared]), list(latest.factors)
    if options.period_effects and source.period not in frame:
        frame[source.period] = np.repeat([part.period for part in parts], [len(each.frame) for each in prepared])
        factors.append(source.period)
    y, psi = (np.concatenate([getattr(each.on_scale, name) for each in prepared]) for name in ("y", "psi"))
    converged = all(each.on_scale.converged for each in prepared)
    inputs = ModelInputs(y=y, psi=psi, smoothing=None, function=None, converged=converged)
    rows, usable = frame.reset_index(drop=True), pd.Series(inputs.usable)
    _, x, names = area_matrix(rows, factors, usable, average_unknown=True, intercept=options.intercept)
    fit = fit_to_inputs(inputs, frame.index, x, names, latest.indicator, latest.choices["transformation"], "reml")
    units = [each.units for each in prepared if each.units is not None]
    return replace(fit, units=np.concatenate(units) if units else None)


def linked_fit_notices(summary: ModelSummary, indicator: Indicator) -> list[Notice]:
    """Say so if a correlation is at its limit, or the variance over time is 0."""
    measures, notices = summary.measures, []
    if any(abs(measures.get(name, 0)) >= LARGEST_CORRELATION for name in ("rho", "rho_time")):
        text = msg(
            "{indicator}: a correlation between neighbours or periods is at its limit, so the MSE is rough. A "
            "covariate that follows the map or the trend may be missing, or there is too little to estimate it from.",
            indicator=indicator.title,
        )
        notices.append(Notice("correlation_at_limit", text))
    if measures.get("sigma2_time") == 0:
        text = msg(
            "{indicator}: no area seems to change apart from its covariates, so the intervals of changes are too "
            "narrow. Try adjusted REML.",
            indicator=indicator.title,
        )
        notices.append(Notice("zero_time_variance", text))
    return notices
