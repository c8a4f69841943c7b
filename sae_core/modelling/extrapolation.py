"""How far an area's covariates lie beyond those that a model was fitted to."""

from sae_core.arrays import Flags, Floats

# In standard deviations. With no margin, holding areas to the sampled range costs accuracy in ordinary samples.
MARGIN = 1.0


def overshoot(columns: Floats, sampled: Flags) -> Floats:
    """Return how far each value lies beyond the sampled areas' range, once that is widened by `MARGIN` each way.

    `columns` is (areas, covariates). The result has its shape and units, and is 0 within the range.
    """
    seen = columns[sampled]
    margin = MARGIN * seen.std(axis=0)
    return columns - columns.clip(seen.min(axis=0) - margin, seen.max(axis=0) + margin)
