"""The EBLUP of a mean: EB without a transformation, for which one cell an area is the whole census.

References
----------
Battese, Harter and Fuller (1988), JASA 83, 28-36; Molina (2019), V.B.
"""

import math

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.survey.indicators import INDICATORS
from sae_core.unit_level.census_predictor import CensusPredictor
from sae_core.unit_level.empirical_best import EbProblem
from sae_core.unit_level.fitting import fit_unit_model
from sae_core.unit_level.nested_error import NestedErrorModel
from sae_core.unit_level.quantities import Quantity
from sae_core.unit_level.random_effects import OneFold, Weighted
from sae_core.unit_level.reduction import CensusCells
from sae_core.unit_level.simulated_units import KeptUnits


def eblup_problem(
    model: NestedErrorModel,
    y: Floats,
    sampled: pd.Index,
    means: pd.DataFrame,
    people: pd.Series,
    sizes: Floats,
    weights: Floats | None = None,
) -> EbProblem:
    """Set up the EBLUP of each area's mean from the areas' covariate means.

    Units outside the sample are predicted by x'β + γ (ȳ - x̄'β), with γ = σ²u / (σ²u + σ²e / n). `y` and `sizes` are
    (rows,); `means` (areas, p) and `people` describe whole areas. With `weights` it is the pseudo-EBLUP, which keeps no
    row.

    References
    ----------
    Battese, Harter and Fuller (1988), JASA 83, 28-36; You and Rao (2002), Canadian Journal of Statistics 30, 431-439.
    """
    codes, whole, fit = means.index, people.to_numpy(float), fit_unit_model(model, y, "none")
    area = codes.get_indexer(sampled)[model.area]
    # A population no larger than its sample is a rough figure, from which nothing can be taken away.
    room = np.bincount(area + 1, sizes, len(codes) + 1)[1:] < whole
    rows = np.flatnonzero((area >= 0) & room[area] & (weights is None))
    totals = means.to_numpy(float) * whole[:, None]
    np.subtract.at(totals, area[rows], sizes[rows, None] * (model.x[rows] @ np.linalg.inv(model.basis)))
    rest, ones = whole - np.bincount(area[rows], sizes[rows], len(codes)), np.ones(len(codes))
    cells = CensusCells(
        codes=codes,
        area=np.arange(len(codes)),
        lines={None: ones},
        people=rest,
        squared_sizes=rest * np.average(sizes, weights=sizes),
        x=totals / rest[:, None],
        spread=0 * ones,
        scale=model.scale.mean() * ones,
    )
    kept = KeptUnits(rows=rows, area=area[rows], sizes=sizes[rows], lines={None: np.ones(len(rows))})
    predictor = CensusPredictor(cells, model.basis, [Quantity(INDICATORS["mean"])], kept if len(rows) else None)
    structure = OneFold(model, y, sampled) if weights is None else Weighted(model, y, sampled, weights)
    return EbProblem(fit=fit, structure=structure, population=predictor, income=y)


def minimum_sample_size(estimates: Floats, synthetic: Floats, sigma2_u: float, sigma2_e: float, limit: float) -> float:
    """The sample size from which even the least typical area's design bias stays within `limit` of its value."""
    usable = estimates != 0
    worst = float(np.max(np.abs(1 - synthetic[usable] / estimates[usable]), initial=0))
    if worst <= limit:
        return 0.0
    return float(math.ceil(sigma2_e / sigma2_u * (worst / limit - 1))) if sigma2_u > 0 else math.nan
