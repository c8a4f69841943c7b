"""Replicate weights: those that come with a survey, and Fay's balanced repeated replication."""

import numpy as np
from scipy import linalg

from sae_core.arrays import Floats
from sae_core.survey.design import ReplicateWeights, SampleDesign

# With more pairs than this, distant ones share a column of the Hadamard matrix (partial balance).
_MOST_REPLICATES = 1024


def supplied_replicates(factors: Floats, scales: Floats) -> ReplicateWeights:
    """`factors` (rows, replicates) holds each replicate's weight over the full sample's."""
    rows = len(factors)
    return ReplicateWeights(
        unit=np.arange(rows), loading=np.ones(rows), changes=factors - 1, scales=scales, supplied=True
    )


def fay_replicates(design: SampleDesign, rho: float) -> ReplicateWeights:
    """PSUs are paired within their stratum in the file's order. An odd one joins the last pair's second half.

    References
    ----------
    Judkins (1990), Journal of Official Statistics 6, 223-239; Rao and Shao (1999), Biometrika 86, 403-415.
    """
    first, stratum, sizes = design.stages[0], design.psu_stratum, design.stratum_sizes
    order = np.argsort(stratum, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[stratum[order]]
    pairs = np.maximum(sizes // 2, 1)
    within = np.minimum(rank // 2, pairs[stratum] - 1)
    pair = (np.cumsum(pairs) - pairs)[stratum] + within
    members = np.bincount(pair)[pair]
    other_half = np.maximum(members - 1, 1)
    loading = np.where(rank == 2 * within, np.sqrt(other_half), -1 / np.sqrt(other_half))
    loading = loading * np.sqrt(first.factor[stratum]) * ((members > 1) | (first.single_unit == "adjust"))
    count = min(2 ** int(pairs.sum()).bit_length(), _MOST_REPLICATES)
    return ReplicateWeights(
        unit=(pair % (count - 1))[design.psu],
        loading=(1 - rho) * loading[design.psu],
        changes=linalg.hadamard(count, float)[1:],
        scales=np.full(count, 1 / (count * (1 - rho) ** 2)),
        supplied=False,
    )
