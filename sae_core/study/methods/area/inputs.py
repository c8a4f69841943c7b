"""What an area-level model takes from a study: direct estimates and a design matrix, by area."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.modelling.design_matrix import design_matrix, model_terms, sorted_levels, term_names
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.survey.indicators import Indicator


def direct_for_model(direct: pd.DataFrame, data: StudyData, indicator: Indicator, *, smooth: bool) -> pd.DataFrame:
    """Return the direct estimates of every area, with the sample sizes that smoothing and the arcsine need."""
    direct = direct.reindex(data.codes)
    direct["n"] = direct["n"].fillna(direct["n_eff"])
    if direct["n_eff"].isna().all() or (data.survey and not indicator.is_rate):
        # The size for which the arcsine's usual variance is right, for gaps as well as for rates.
        direct["n_eff"] = direct["estimate"] * (1 - direct["estimate"]) / direct["variance"]
    if smooth and direct["n"].isna().all():
        raise InputError(
            msg("Smoothing needs each area's sample size. Give it as n under [areas], or turn smoothing off.")
        )
    return direct


def households_in(data: StudyData, codes: pd.Index) -> Floats:
    """About how many households each area has: infinitely many where its population is unknown, or below its sample."""
    if data.known_population is None:
        return np.full(len(codes), np.inf)
    people, size = data.known_population.reindex(codes), 1.0
    if survey := data.survey:
        size = survey.sizes[survey.in_scope].sum() / len(np.unique(survey.households[survey.in_scope]))
    possible = people >= data.sample["n"].reindex(codes).fillna(1)
    return np.where(possible, np.maximum(people / size, 1), np.inf)


def area_frame(data: StudyData, covariates: Sequence[str], factors: Sequence[str]) -> tuple[pd.DataFrame, list[Notice]]:
    """Return the covariates of the areas that have them all, and name the others."""
    columns = {column: data.area_covariate(column) for column in covariates}
    frame = pd.DataFrame(columns | {column: data.area_factor(column) for column in factors}, index=data.codes)
    notices = data.fill_notices(covariates)
    gaps = frame.loc[data.areas.codes.intersection(frame.index) if data.areas else []].isna()
    if len(lacking := gaps.index[gaps.any(axis=1)]):
        text = msg(
            "Some areas ({count}) get no estimate because they lack a covariate: {areas}. Fill in or leave out: "
            "{columns}.",
            count=len(lacking),
            areas=data.named(lacking),
            columns=list(gaps.columns[gaps.any()]),
        )
        notices.append(Notice("missing_covariate", text))
    frame = frame.dropna()
    if not frame.index.isin(data.sampled).any():
        raise InputError(msg("No sampled area has all the covariates. Check the area codes and the missing values."))
    return frame, notices


def area_matrix(
    frame: pd.DataFrame,
    factors: Sequence[str],
    usable: pd.Series,
    *,
    average_unknown: bool = False,
    intercept: bool = True,
) -> tuple[pd.Index, Floats, list[str]]:
    """The areas, their design matrix and its terms.

    A category that no usable area has gets no coefficient. Its areas are left out, or take the average effect.
    With factors the intercept stays, since it is the level of their first categories.
    """
    levels = {column: sorted_levels(frame[column][usable]) for column in factors}
    if not average_unknown:
        for column, known in levels.items():
            frame = frame[frame[column].isin(known)]
    terms = model_terms([column for column in frame if column not in factors], levels)
    x, fitted = design_matrix(frame, terms), usable[frame.index].to_numpy()
    for position, term in enumerate(terms, start=1):
        if term.level is not None:
            x[~frame[term.column].isin(levels[term.column]), position] = x[fitted, position].mean()
    first = 0 if intercept or factors else 1
    return frame.index, x[:, first:], term_names(terms)[first:]
