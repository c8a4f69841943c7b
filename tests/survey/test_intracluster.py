"""The pooled variance, against the textbook's analysis of variance and against known truth."""

import numpy as np
import pytest

from sae_core.survey.intracluster import pooled_variance

AREAS, PSUS, TAKE = 400, 3, 6
AREA, PSU = np.repeat(np.arange(AREAS), PSUS * TAKE), np.repeat(np.arange(AREAS * PSUS), TAKE)
HOUSEHOLD, ONES = np.arange(len(AREA)), np.ones(len(AREA))


def residuals(seed, psu_sd=0.5):
    rng = np.random.default_rng(seed)
    return psu_sd * rng.standard_normal(AREAS * PSUS)[PSU] + rng.standard_normal(len(AREA))


def test_a_balanced_sample_gives_the_nested_analysis_of_variance():
    e = residuals(1)
    table = e.reshape(AREAS, PSUS, TAKE)
    within, between = table.var(axis=2, ddof=1).mean(), TAKE * table.mean(axis=2).var(axis=1, ddof=1).mean()
    found = pooled_variance(e, ONES, AREA, PSU, HOUSEHOLD, np.ones(AREAS))
    assert (found.household, found.psu) == pytest.approx((within, (between - within) / TAKE))
    kish = (found.household + found.psu) * (1 + (TAKE - 1) * found.correlation) / (PSUS * TAKE)
    assert found.variance == pytest.approx(kish)


def test_it_is_the_variance_of_weighted_means_whatever_the_areas_levels():
    rng = np.random.default_rng(2)
    shape, weight = rng.uniform(0.5, 4, AREAS), rng.lognormal(0, 0.5, len(AREA)) * (1 + AREA)
    e = residuals(3) * np.sqrt(shape)[AREA] + 10 * rng.standard_normal(AREAS)[AREA]
    share = (weight / np.bincount(AREA, weight)[AREA]).reshape(AREAS, PSUS, TAKE)
    truth = shape * ((share**2).sum(axis=(1, 2)) + 0.25 * (share.sum(axis=2) ** 2).sum(axis=1))
    assert pooled_variance(e, weight, AREA, PSU, HOUSEHOLD, shape).variance == pytest.approx(truth, rel=0.1)


def test_a_file_of_people_gives_what_its_households_give():
    e, size = residuals(4), np.random.default_rng(5).integers(1, 7, len(AREA))
    rows, shape = np.repeat(HOUSEHOLD, size), np.ones(AREAS)
    people = pooled_variance(e[rows], ONES[rows], AREA[rows], PSU[rows] % PSUS, rows % TAKE, shape)
    assert people.variance == pytest.approx(pooled_variance(e, 1.0 * size, AREA, PSU, HOUSEHOLD, shape).variance)


def test_without_psus_it_is_the_pooled_variance_over_n_and_unused_rows_count_for_nothing():
    e = residuals(6)
    found = pooled_variance(
        np.where(AREA == 0, np.nan, e),
        1.0 * (AREA != 1),
        np.where(AREA == 2, -1, AREA),
        HOUSEHOLD,
        HOUSEHOLD,
        ONES[:AREAS],
    )
    assert found.psu == 0 and np.isnan(found.variance[:3]).all()
    assert found.variance[3:] == pytest.approx(e.reshape(AREAS, -1)[3:].var(axis=1, ddof=1).mean() / (PSUS * TAKE))


def test_with_one_psu_an_area_the_psus_take_what_the_residuals_leave():
    found = pooled_variance(residuals(7), ONES, PSU, PSU, HOUSEHOLD, np.ones(AREAS * PSUS))
    assert found.variance == pytest.approx(0.25 + 1 / TAKE, rel=0.1)
