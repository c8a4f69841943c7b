"""The covariance of area effects that are linked across neighbours, periods or both.

A row is one area in one period: y = x'β + u + v + e. The area's u is SAR(1) or independent, and its v over the periods
is AR(1) or independent. With one period this is the spatial model, and without neighbours that of Rao and Yu.

References
----------
Pratesi and Salvati (2008), Statistical Methods and Applications 17, 113-141; Rao and Yu (1994), Canadian Journal of
Statistics 22, 511-528; Marhuenda, Molina and Morales (2013), Computational Statistics and Data Analysis 58, 308-325.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from sae_core.area_level.neighbourhood import Diagonal, Factor, Neighbourhood
from sae_core.arrays import Flags, Floats, Integers

TimeEffects = Literal["ar1", "independent"]


class Parameters(NamedTuple):
    """`sigma2_u` is the variance of the SAR's shocks, and `sigma2_time` that of v itself."""

    sigma2_u: float
    rho: float = 0.0
    sigma2_time: float = 0.0
    rho_time: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Links:
    area: Integers  # of each row, as in `neighbours`
    period: Integers
    neighbours: Neighbourhood | None = None
    time: TimeEffects | None = None
    times: tuple[int, ...] = (0,)  # of each period, in steps of the AR(1)

    @property
    def free(self) -> Flags:
        """Which of the parameters this model has."""
        return np.array([True, self.neighbours is not None, self.time is not None, self.time == "ar1"])

    @cached_property
    def areas(self) -> int:
        return self.neighbours.size if self.neighbours else int(self.area.max()) + 1

    def over_time(self, parameters: Parameters) -> Floats:
        return parameters.sigma2_time * parameters.rho_time ** np.abs(np.subtract.outer(self.times, self.times))

    def variance(self, parameters: Parameters) -> Floats:
        """Of every row's u + v."""
        spread = self.neighbours.factor(parameters.rho).inverse_diagonal() if self.neighbours else np.ones(self.areas)
        return parameters.sigma2_u * spread[self.area] + parameters.sigma2_time

    def effects(self, parameters: Parameters, count: int, rng: np.random.Generator) -> Floats:
        """(count, rows) draws of u + v."""
        shocks = np.sqrt(parameters.sigma2_u) * rng.standard_normal((self.areas, count))
        effects = (self.neighbours.spread(parameters.rho, shocks) if self.neighbours else shocks)[self.area]
        if self.time:
            values, vectors = np.linalg.eigh(self.over_time(parameters))
            series = vectors * np.sqrt(values.clip(0)) @ rng.standard_normal((self.areas, len(self.times), count))
            effects += series[self.area, self.period]
        return effects.T


class Panel:
    """The sampled rows, as a table of the areas that have any by periods."""

    def __init__(self, links: Links, sampled: Flags, psi: Floats) -> None:
        self.links = links
        self.seen, row = np.unique(links.area[sampled], return_inverse=True)
        self.cells = (row, links.period[sampled])
        self.psi = self.table(psi[:, None])[:, :, 0]
        self.pairs = (self.psi > 0)[:, :, None] & (self.psi > 0)[:, None, :]

    def table(self, columns: Floats) -> Floats:
        """(sampled rows, k) to (areas seen, periods, k), with zeros in the gaps."""
        result = np.zeros((len(self.seen), len(self.links.times), columns.shape[1]))
        result[self.cells] = columns
        return result


class Covariance:
    """V, the covariance of the sampled rows, at given parameters. No matrix of rows by rows is formed."""

    def __init__(self, panel: Panel, parameters: Parameters) -> None:
        self.panel, self.parameters, links = panel, parameters, panel.links
        self._over_time = links.over_time(parameters)
        own = self._over_time * panel.pairs + np.where(panel.psi > 0, panel.psi, 1)[:, :, None] * np.eye(
            len(links.times)
        )
        self._inverse = np.linalg.inv(own) * panel.pairs
        self._pull = self._inverse.sum(axis=2)
        self.precision = np.zeros(links.areas)  # what each area's own rows say about its u
        self.precision[panel.seen] = self._pull.sum(axis=1)
        added = parameters.sigma2_u * self.precision
        self.factor: Factor | Diagonal = (
            links.neighbours.factor(parameters.rho, added) if links.neighbours else Diagonal(added)
        )
        self.log_determinant = float(np.linalg.slogdet(own)[1].sum()) + self.factor.log_determinant
        if links.neighbours:
            self.log_determinant -= links.neighbours.log_determinant(parameters.rho)

    def solve(self, columns: Floats) -> tuple[Floats, Floats]:
        """V⁻¹ times each column, and the u that each would predict as a residual."""
        panel = self.panel
        weighted = self._inverse @ panel.table(columns)
        sums = np.zeros((panel.links.areas, columns.shape[1]))
        sums[panel.seen] = weighted.sum(axis=1)
        u = self.parameters.sigma2_u * self.factor.solve(sums)
        weighted -= self._pull[:, :, None] * u[panel.seen, None, :]
        return weighted[panel.cells], u

    def effects(self, weighted: Floats, u: Floats) -> Floats:
        """Every row's predicted u + v, from what `solve` gave for the residuals."""
        panel, links = self.panel, self.panel.links
        if not links.time:
            return u[links.area]
        series = np.repeat(u[:, None, :], len(links.times), axis=1)
        series[panel.seen] += self._over_time @ panel.table(weighted)
        return series[links.area, links.period]

    @cached_property
    def remaining_variance(self) -> Floats:
        """Of every row's u + v, given the data and the parameters."""
        panel, links, over_time = self.panel, self.panel.links, self._over_time
        variance = self._variance_of_u[:, None] + over_time.diagonal()
        variance[panel.seen] = (
            (over_time - over_time @ self._inverse @ over_time).diagonal(axis1=1, axis2=2)
            + (1 - self._pull @ over_time) ** 2 * self._variance_of_u[panel.seen, None]
        )  # fmt: skip
        return variance[links.area, links.period].clip(0)

    @property
    def inverse_diagonal(self) -> Floats:
        own = self._inverse.diagonal(axis1=1, axis2=2)
        return (own - self._pull**2 * self._variance_of_u[self.panel.seen, None])[self.panel.cells]

    @cached_property
    def _variance_of_u(self) -> Floats:
        return self.parameters.sigma2_u * self.factor.inverse_diagonal()
