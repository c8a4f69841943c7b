"""Simulated people with dependent deprivations, and a clustered survey of them."""

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Floats

# Each deprivation's share of urban people with average schooling, and what living in the country adds to its logit.
DEPRIVATIONS = {
    "no_piped_water": (0.08, 1.6),
    "food_insecurity": (0.20, 0.2),
    "overcrowding": (0.16, 0.1),
    "no_health_cover": (0.24, 0.4),
    "no_sanitation": (0.10, 1.3),
    "informal_work": (0.30, 0.6),
    "poor_housing": (0.12, 0.7),
    "school_lag": (0.10, 0.3),
    "no_internet": (0.25, 1.0),
    "unsafe_streets": (0.18, -0.6),
}
CLUSTER_SIZE = 25


def deprived_population(
    sizes: list[int], count: int, rng: np.random.Generator, rural_shares: Floats | None = None
) -> pd.DataFrame:
    """Simulate areas of these sizes, numbered from 0, with the first `count` deprivations.

    A hidden hardship, of which parts belong to the area, the cluster and the person, raises every deprivation's chance.
    Each deprivation also has effects of its own in each area and cluster. No estimator assumes just this model.
    """
    area = np.repeat(np.arange(len(sizes)), sizes)
    cluster = pd.factorize(area * len(area) + np.arange(len(area)) // CLUSTER_SIZE)[0]
    clusters, home = cluster.max() + 1, area[np.unique(cluster, return_index=True)[1]]
    chances = rng.random(clusters)
    rural_shares = rng.beta(2, 3, len(sizes)) if rural_shares is None else rural_shares
    rural = (chances < rural_shares[home])[cluster]
    years = rng.normal(10.5, 1, len(sizes))[area] - 2 * rural + rng.normal(0, 3.5, len(area))
    schooling = years.round().clip(0, 20).astype(int)
    hardship = rng.normal(0, 0.3, len(sizes))[area] + rng.normal(0, 0.3, clusters)[cluster] + rng.normal(size=len(area))
    people = {"area": area, "cluster": cluster, "rural": rural.astype(int), "schooling": schooling}
    for name, (share, of_rural) in list(DEPRIVATIONS.items())[:count]:
        own = rng.normal(0, 0.3, len(sizes))[area] + rng.normal(0, 0.3, clusters)[cluster]
        logit = special.logit(share) + of_rural * rural - 0.12 * (schooling - 10) + hardship + own
        people[name] = (rng.random(len(area)) < special.expit(logit)).astype(np.int8)
    return pd.DataFrame(people)


def clustered_sample(people: pd.DataFrame, clusters: list[int], rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw so many `clusters` of each area, and `rows` people of each, with their `weight`."""
    first = people.drop_duplicates("cluster")
    order = pd.Series(rng.random(len(first)), first.index).groupby(first["area"]).rank()
    drawn = people[people["cluster"].isin(first["cluster"][order <= np.array(clusters)[first["area"]]])]
    sample = drawn[pd.Series(rng.random(len(drawn)), drawn.index).groupby(drawn["cluster"]).rank() <= rows]
    weights = people["area"].value_counts() / sample["area"].value_counts()
    return sample.assign(weight=sample["area"].map(weights).round(3)).reset_index(drop=True)
