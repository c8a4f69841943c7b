"""Fay-Herriot with an effect that the areas of each province or region share."""

import numpy as np
import pandas as pd

from sae_core.area_level.fay_herriot import FayHerriotFit
from sae_core.area_level.nested import NestedFayHerriotFit, with_larger_areas
from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import LEVEL_TITLES, unknown_level
from sae_core.study.methods.area.preparation import FayHerriotInputs

_FEWEST_LARGER_AREAS = 3


def nested_fit(
    data: StudyData, inputs: FayHerriotInputs, plain: FayHerriotFit, level: str
) -> tuple[NestedFayHerriotFit, list[Notice]]:
    """Add the effects of one level to a plain fit. An area that belongs to no larger one has that effect to itself."""
    units = data.units(level).reindex(plain.codes)
    if units.isna().all():
        raise InputError(unknown_level(level))
    parent, known = pd.factorize(units)
    alone = parent < 0
    parent[alone] = len(known) + np.arange(alone.sum())
    sizes = np.bincount(parent[plain.sampled])
    if (sizes > 1).sum() < _FEWEST_LARGER_AREAS:
        text = msg(
            "{level}: effects of larger areas need at least {needed} of them with two or more sampled areas, and there "
            "are {count}. Choose another level, or none.",
            level=LEVEL_TITLES[level],
            needed=_FEWEST_LARGER_AREAS,
            count=int((sizes > 1).sum()),
        )
        raise InputError(text)
    # The columns of x are orthonormal, so this is how many of the larger areas' indicators they span.
    spanned = (pd.DataFrame(plain.model.x).groupby(parent[plain.sampled]).sum() ** 2).sum(axis=1) @ (
        1 / sizes[sizes > 0]
    )
    if np.count_nonzero(sizes) - spanned < 1e-6:
        text = msg(
            "{level}: the covariates already give each larger area its own coefficient. Remove that covariate, or the "
            "effects of larger areas.",
            level=LEVEL_TITLES[level],
        )
        raise InputError(text)
    text = msg(
        "Areas that belong to no larger area ({count}) share their effect with no other: {areas}.",
        count=int(alone.sum()),
        areas=data.named(plain.codes[alone]),
    )
    notices = [Notice("no_larger_area", text, "info")] if alone.any() else []
    return with_larger_areas(plain, parent, inputs.choices["variance_method"]), notices
