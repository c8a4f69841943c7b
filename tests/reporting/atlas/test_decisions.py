"""An atlas's ranks and rules, against a plain simulation of independent normal values."""

import numpy as np
import pytest
from scipy.stats import rankdata

from tests.reporting.published import layer_of, published, ready_made, with_regions

RATES = np.append(np.linspace(0.1, 0.3, 30), [0.45, 0.6])
ERRORS = np.append(np.full(31, 0.02), 0.14)


@pytest.fixture
def study(small):
    small.values["quality"] = {"caution_cv": 0.2, "suppress_cv": 0.22}
    return with_regions(small)


def test_the_suppressed_area_counts_in_ranks_and_rules(study, rng):
    # A gap, since its intervals are symmetric and a rate's are not.
    layer = layer_of(published(ready_made(study, RATES, ERRORS, "poverty_gap")).atlas)
    found, people = layer.decisions, study.areas["people"].to_numpy()
    assert (layer.quality.count("suppress"), layer.quality[-1], found.among) == (1, "suppress", 32)
    assert {value[-1] for key, value in found if key not in ("among", "correlations")} == {None}
    worlds = RATES + ERRORS * rng.standard_normal((20_000, 32))
    places = rankdata(-worlds, axis=1)[:, :31]
    # Four standard errors of a chance from 2,000 worlds.
    for k in (1, 5, 16):
        stated = [np.mean(np.array(own) <= k) for own in found.ranks[:31]]
        assert stated == pytest.approx((places <= k).mean(axis=0), abs=0.045)
    for stated, order in ((found.best_rank, 0.025), (found.worst_rank, 0.975)):
        assert stated[:31] == pytest.approx(np.quantile(places, order, axis=0), abs=1)
    national = np.average(worlds, weights=people, axis=1)[:, None]
    assert found.twice_national[:31] == pytest.approx((worlds >= 2 * national).mean(axis=0)[:31], abs=0.045)
    regions = (worlds * people).reshape(-1, 4, 8).sum(axis=2) / people.reshape(4, 8).sum(axis=1)
    gaps = (worlds - np.repeat(regions, 8, axis=1))[:, :31]
    assert found.above_region[:31] == pytest.approx((gaps > 0).mean(axis=0), abs=0.045)
    for stated, order in ((found.gap_lower, 0.025), (found.gap_upper, 0.975)):
        assert stated[:31] == pytest.approx(np.quantile(gaps, order, axis=0), abs=0.007)
    assert found.correlations == []


def test_for_incomes_the_lowest_comes_first(study):
    atlas = published(ready_made(study, np.arange(1000, 4200, 100), 1, "mean")).atlas
    found = layer_of(atlas).decisions
    assert found.best_rank == found.worst_rank == list(range(1, 33))
    assert (atlas.content.indicators[0].order, found.twice_national) == ("lowest", None)
    assert dict(
        zip(atlas.content.level("region").codes, layer_of(atlas, "region").decisions.best_rank, strict=True)
    ) == {name: k for k, name in enumerate(study.areas["region"].unique(), start=1)}
