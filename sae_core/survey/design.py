"""The sample design, declared once."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from sae_core.arrays import Floats, Integers

SinglePsuRule = Literal["adjust", "certainty", "average"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Stage:
    """One term of the variance: units drawn within strata. Both are numbered from 0."""

    unit: Integers  # of each row
    stratum: Integers  # of each unit
    factor: Floats  # of each stratum: its finite-population correction
    single_unit: SinglePsuRule

    @property
    def averaging(self) -> float:
        """Under the `average` rule, how much the strata of several units grow to stand for all."""
        sizes = np.bincount(self.stratum)
        return len(sizes) / max(int((sizes > 1).sum()), 1) if self.single_unit == "average" else 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class ReplicateWeights:
    """In replicate r, a row's weight is multiplied by 1 + loading × changes[unit, r]."""

    unit: Integers
    loading: Floats
    changes: Floats
    scales: Floats  # what each replicate's squared deviation counts for
    supplied: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """The weights `after` reproduce the known totals of `x`."""

    x: sparse.csr_array
    before: Floats
    after: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class SampleDesign:
    """Weights, strata and primary sampling units (PSUs), taken as drawn with replacement unless told otherwise."""

    weights: Floats
    psu: Integers  # each row's PSU, numbered from 0
    psu_stratum: Integers  # each PSU's stratum, numbered from 0
    stages: tuple[Stage, ...]
    households: Integers  # each row's household, numbered from 0
    jackknife: bool = False
    replicates: ReplicateWeights | None = None
    calibration: Calibration | None = None

    @classmethod
    def declare(
        cls,
        weights: Floats,
        *,
        strata: ArrayLike | None = None,
        psus: ArrayLike | None = None,
        households: Integers | None = None,
        single_psu: SinglePsuRule = "adjust",
    ) -> "SampleDesign":
        """PSU labels are nested in strata. Without them, each row is its own PSU; so too with households."""
        rows = len(weights)
        stratum = np.zeros(rows, dtype=np.int64) if strata is None else pd.factorize(pd.Series(strata))[0]
        psu, psu_stratum = _nested(stratum, psus)
        first = Stage(unit=psu, stratum=psu_stratum, factor=np.ones(stratum.max() + 1), single_unit=single_psu)
        households = np.arange(rows) if households is None else households
        return cls(weights=weights, psu=psu, psu_stratum=psu_stratum, stages=(first,), households=households)

    @property
    def stratum_sizes(self) -> Integers:
        return np.bincount(self.psu_stratum)

    def without_replacement(
        self, psu_share: Floats, unit_share: Floats | None = None, units: ArrayLike | None = None
    ) -> "SampleDesign":
        """With the share of PSUs drawn in each stratum and, for a second stage, of `units` drawn in each PSU."""
        stages = [replace(self.stages[0], factor=1 - psu_share)]
        if unit_share is not None:
            unit, psu = _nested(self.psu, units)
            factor = psu_share[self.psu_stratum] * (1 - unit_share)
            stages.append(Stage(unit=unit, stratum=psu, factor=factor, single_unit="certainty"))
        return replace(self, stages=tuple(stages))

    def as_poisson(self, inclusion: Floats, units: Integers | None = None) -> "SampleDesign":
        """Each row, or each of the `units`, drawn by itself, which gives Σ w(w - 1)y²: Molina (2019), equation 6."""
        unit = np.arange(len(self.weights)) if units is None else units
        chance = np.ones(unit.max() + 1)
        np.minimum.at(chance, unit, inclusion)
        stage = Stage(unit=unit, stratum=np.arange(len(chance)), factor=1 - chance, single_unit="adjust")
        return replace(self, stages=(stage,))


def _nested(parent: Integers, labels: ArrayLike | None) -> tuple[Integers, Integers]:
    """Each row's unit, and each unit's parent."""
    rows = len(parent)
    label = np.arange(rows) if labels is None else pd.factorize(pd.Series(labels))[0]
    unit, keys = pd.factorize(parent * rows + label)
    return unit, keys // rows
