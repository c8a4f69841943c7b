"""The lab's sample designs. Every weight is exactly one over the chance of being drawn."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Floats, Integers
from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.simulation.lab.plan import Plan
from sae_core.simulation.lab.world import CLUSTER, Sample, World

Draw = Callable[[np.random.Generator], Sample]

# A unit one standard deviation below another is e to this power times as likely to be drawn.
_FAVOUR = 0.5
_USUAL_TAKE = 10


def sampler(world: World, plan: Plan) -> Draw:
    source, sizes = world.source, world.area_sizes
    assert source.survey
    own = source.direct(next((each for each in source.indicators if each.is_mean_of_rows), source.indicators[0]))
    rows, psus = (
        own[column].reindex(world.codes, fill_value=0).to_numpy(float) * (sizes > 0) for column in ("n", "psus")
    )
    total = plan.size or int(rows.sum())
    if not 0 < total <= sizes.sum():
        text = msg(
            "A sample of {size} cannot be drawn from a population of {units}. Choose another size.",
            size=total,
            units=int(sizes.sum()),
        )
        raise InputError(text)
    clustered, scale = source.survey.spec.psu is not None and psus.sum() < 0.9 * rows.sum(), total / max(rows.sum(), 1)
    if plan.design_in_use == "simple":
        return _stratified(np.zeros_like(world.area), np.array([total]))
    if plan.design_in_use == "stratified":
        return _stratified(world.area, np.maximum(2, total * sizes / sizes.sum()))
    if plan.design_in_use == "informative":
        return _informative(world, rows * scale)
    if plan.design_in_use == "two_stage":
        stratum = pd.factorize(source.regions.reindex(world.codes), use_na_sentinel=False)[0][world.area]
        take, shares = rows.sum() / psus.sum() if clustered else _USUAL_TAKE, np.bincount(stratum) / len(stratum)
        return _two_stage(world, stratum, np.maximum(2, total * shares / take), total * shares)
    if clustered:
        return _two_stage(world, world.area, np.maximum(psus > 0, psus * scale), rows * scale)
    return _stratified(world.area, np.maximum(rows > 0, rows * scale))


def _pick(member: Integers, wanted: Integers, rng: np.random.Generator) -> Integers:
    """`wanted` of each group at random, in order."""
    order = np.argsort(member + rng.random(len(member)))
    starts = np.concatenate([[0], np.cumsum(np.bincount(member, minlength=len(wanted)))])
    return np.sort(order[np.arange(len(member)) - starts[member[order]] < wanted[member[order]]])


def _stratified(stratum: Integers, wanted: Floats) -> Draw:
    sizes = np.bincount(stratum, minlength=len(wanted))
    drawn, starts = np.minimum(np.rint(wanted), sizes).astype(int), np.cumsum(sizes) - sizes

    def draw(rng: np.random.Generator) -> Sample:
        parts = [
            start + rng.choice(size, n, replace=False) for start, size, n in zip(starts, sizes, drawn, strict=True) if n
        ]
        rows = np.sort(np.concatenate(parts))
        return Sample(rows, sizes[stratum[rows]] / drawn[stratum[rows]], stratum[rows], clustered=False)

    return draw


def _two_stage(world: World, stratum: Integers, psus: Floats, rows: Floats) -> Draw:
    """Clusters at random in each stratum, and the same number of units from each."""
    cluster = world.units[CLUSTER].to_numpy()
    sizes = np.bincount(cluster)
    starts = np.cumsum(sizes) - sizes
    own = stratum[starts]
    available = np.bincount(own, minlength=len(psus))
    drawn = np.minimum(np.rint(psus), available).astype(int)
    take = np.minimum(np.maximum(1, np.rint(rows / drawn.clip(1)))[own], sizes).astype(int)
    weight = (available / drawn.clip(1))[own] * sizes / take

    def draw(rng: np.random.Generator) -> Sample:
        chosen = _pick(own, drawn, rng)
        member = np.repeat(np.arange(len(chosen)), sizes[chosen])
        units = (starts[chosen] - np.cumsum(sizes[chosen]) + sizes[chosen])[member] + np.arange(len(member))
        picked = units[_pick(member, take[chosen], rng)]
        return Sample(picked, weight[cluster[picked]], stratum[picked], clustered=True)

    return draw


def _informative(world: World, rows: Floats) -> Draw:
    """Each unit by itself, the more likely the lower its target."""
    ranks = world.units[world.target.column].rank().to_numpy() / (len(world.units) + 1)
    liking = np.exp(-_FAVOUR * special.ndtri(ranks))
    chance = np.minimum(1, liking * (rows / np.bincount(world.area, liking, len(rows)).clip(1e-300))[world.area])

    def draw(rng: np.random.Generator) -> Sample:
        picked = np.flatnonzero(rng.random(len(chance)) < chance)
        return Sample(picked, 1 / chance[picked], world.area[picked], clustered=False)

    return draw
