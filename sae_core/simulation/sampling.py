"""Drawing a household survey from a simulated population."""

import numpy as np
import pandas as pd

from sae_core.simulation.population import HOUSEHOLDS_PER_BLOCK, Population


def two_stage_sample(population: Population, psus: int, take: int, rng: np.random.Generator) -> pd.DataFrame:
    """Blocks within strata of region and zone, then `take` households a block.

    As in real surveys, small strata are oversampled and areas are not planned for, so some get no sample.
    """
    households = population.households
    blocks = households.iloc[::HOUSEHOLDS_PER_BLOCK]
    region = pd.factorize(population.areas["region"])[0][blocks["code"].cat.codes]
    stratum = pd.factorize(2 * region + (blocks["zone"] == "urban").to_numpy(), sort=True)[0]
    available = np.bincount(stratum)
    wanted = np.rint(psus * available**0.7 / np.sum(available**0.7)).astype(int)
    drawn = np.minimum(np.maximum(wanted, 2), available)
    chosen = np.sort(
        np.concatenate([rng.choice(np.flatnonzero(stratum == h), n, replace=False) for h, n in enumerate(drawn)])
    )

    within = rng.permuted(np.tile(np.arange(HOUSEHOLDS_PER_BLOCK), (len(chosen), 1)), axis=1)[:, :take]
    sample = households.iloc[np.sort((chosen[:, None] * HOUSEHOLDS_PER_BLOCK + within).ravel())]
    of_row = stratum[sample["block"]]
    weight = (available / drawn)[of_row] * HOUSEHOLDS_PER_BLOCK / take
    return sample.assign(stratum=of_row + 1, psu=sample["block"] + 1, weight=weight.round(4)).drop(columns="block")
