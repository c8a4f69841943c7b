"""What bringing a census up to date did to it, and the error that this leaves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Floats, Integers


@dataclass(frozen=True, kw_only=True, eq=False)
class CensusUpdate:
    """The margins before and after. A territory is a region, or several that were raked as one."""

    # `regions` (none for the whole country), `column`, `category` (empty for a mean), `before`, `survey` and `after`
    margins: pd.DataFrame
    people_before: pd.Series  # by area, in the order of the arrays below
    has_populations: bool  # whether the areas were scaled to current ones
    territory: Integers  # (areas,)
    # (areas, k, k): how an area's means of the k margins move with k independent standard errors of its territory
    loadings: Floats
    survey_rows: Floats  # (rows, k): the survey's distances from its margins

    def effects(self, slopes: Floats, codes: pd.Index) -> Floats:
        """Return how a linear function of the margins moves in these areas, (areas, territories × k)."""
        position = self.people_before.index.get_indexer(codes)
        known = np.flatnonzero(position >= 0)
        effects = np.zeros((len(codes), self.territory.max() + 1, len(slopes)))
        effects[known, self.territory[position[known]]] = (slopes @ self.loadings)[position[known]]
        return effects.reshape(len(codes), -1)
