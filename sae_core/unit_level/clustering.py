"""How alike the rows of one PSU or household are, so that a bootstrap can draw samples that are as alike.

    y = x'β + u + v + h + w      for the area, the PSU, the household and the person

A one-fold fit takes much of v and h for area effects, and so trusts each area's sample too far. Its estimates
stay as they are, but their errors are measured on samples drawn from this fuller model.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import Floats, Integers
from sae_core.problems import InputError
from sae_core.survey.households import crossed
from sae_core.unit_level.nested_error import NestedErrorModel
from sae_core.unit_level.two_fold import TwoFoldModel

_NEGLIGIBLE = 1.05  # times the variance of the areas' mean errors
_FEWEST_SPARE = 3  # groups beyond those of the level above, for a level's variance to be told from it


@dataclass(frozen=True, eq=False)
class Nesting:
    """The PSU and the household of each row of a fit."""

    psu: Integers
    household: Integers
    census_members: float = 1.0  # how many of the census's units a typical one's household has

    def census_inflation(self, clustering: "Clustering | None") -> float:
        """How many times an area's true value varies as much as it would if the census's units were independent."""
        if len(np.unique(self.household)) == len(self.household):  # the fit is of households
            return self.census_members
        return 1 + (self.census_members - 1) * (clustering.household_correlation if clustering else 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Clustering:
    """The correlation of a fit's rows within areas. PSUs and households are numbered from 0."""

    psu: Integers
    household: Integers
    psu_correlation: float  # of two rows of one PSU in different households
    household_correlation: float
    sigma2_u: float  # of the areas themselves
    one_fold_sigma2_u: float

    @property
    def misplaced(self) -> float:
        """The share of a one-fold fit's area variance that belongs to PSUs and households."""
        return max(1 - self.sigma2_u / self.one_fold_sigma2_u, 0.0) if self.one_fold_sigma2_u > 0 else 0.0

    @property
    def design_effect(self) -> float:
        """How many times the variance of a sum of the errors exceeds that of independent ones."""
        in_psu, in_household = (np.bincount(group)[group].mean() for group in (self.psu, self.household))
        return 1 + (in_psu - in_household) * self.psu_correlation + (in_household - 1) * self.household_correlation

    def scores(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw standard normal errors with these correlations, as (count, rows)."""
        shares = np.diff([0, self.psu_correlation, self.household_correlation, 1])
        groups = self.psu, self.household, np.arange(len(self.psu))
        levels = [(np.sqrt(share), group) for share, group in zip(shares, groups, strict=True) if share > 1e-9]
        ends = np.cumsum([group.max() + 1 for _, group in levels])
        draws = np.split(rng.standard_normal((count, ends[-1])), ends[:-1], axis=1)
        scores = np.zeros((count, len(self.psu)))
        for (sd, group), own in zip(levels, draws, strict=True):
            scores += (sd * own).take(group, axis=1)
        return scores


def fit_clustering(model: NestedErrorModel, y: Floats, nesting: Nesting) -> Clustering | None:
    """Split the one-fold model's residual variance among areas, PSUs, households and people.

    The first three come from a REML fit to the households' mean residuals. Returns None where the rows are as good
    as independent.
    """
    psu = crossed(model.area, nesting.psu)
    household = crossed(psu, nesting.household)
    first, members = np.unique(household, return_index=True)[1], np.bincount(household)
    rows, households, psus = len(y), len(first), int(psu.max()) + 1
    has_psus = len(model.counts) + _FEWEST_SPARE <= psus <= households - _FEWEST_SPARE
    if households == rows and not has_psus:
        return None
    fits = model.fit(y[None])
    residuals = y - model.x @ fits.beta[0]
    means, scale = np.bincount(household, residuals) / members, np.bincount(household, model.scale) / members
    personal = float(np.sum((residuals - means[household]) ** 2)) / max(rows - households, 1)
    x = _shared_columns(model.x, first[household])[first]
    sigma2_u, sigma2_v, sigma2_e = _variances(x, means, scale, model.area[first], psu[first] if has_psus else None)
    shared = sigma2_v + max(sigma2_e - personal * float(np.mean(1 / members)), 0)
    if shared <= 0:
        return None
    found = Clustering(
        psu=psu,
        household=household,
        psu_correlation=sigma2_v / (shared + personal),
        household_correlation=shared / (shared + personal),
        sigma2_u=sigma2_u,
        one_fold_sigma2_u=float(fits.sigma2_u[0]),
    )
    return found if found.design_effect > _NEGLIGIBLE else None


def _shared_columns(x: Floats, head: Integers) -> Floats:
    """The intercept, and the combinations of the other columns in which each row is like its household's `head`."""
    apart = (x - x[head])[:, 1:]
    values, vectors = np.linalg.eigh(apart.T @ apart)
    return np.column_stack([x[:, 0], x[:, 1:] @ vectors[:, values < 1e-10]])


def _variances(x: Floats, y: Floats, scale: Floats, area: Integers, psu: Integers | None) -> tuple[float, float, float]:
    """Of areas, PSUs and rows. A level that too few rows cannot tell from the one above is left to that one."""
    names = [str(column) for column in range(x.shape[1])]
    if psu is not None:
        with suppress(InputError):
            upper = area[np.unique(psu, return_index=True)[1]]
            fit = TwoFoldModel(NestedErrorModel(x, psu, names, scale), upper).fit(y)
            return fit.sigma2_u, fit.sigma2_v, fit.sigma2_e * float(scale.mean())
    with suppress(InputError):
        fits = NestedErrorModel(x, area, names, scale).fit(y[None])
        return float(fits.sigma2_u[0]), 0.0, float(fits.sigma2_e[0] * scale.mean())
    return 0.0, 0.0, float(np.var(y))
