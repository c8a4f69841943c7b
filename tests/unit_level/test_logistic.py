import duckdb
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from sae_core.problems import InputError
from sae_core.unit_level.logistic import LogisticModel
from sae_core.unit_level.logistic_prediction import CELL_WIDTH, logistic_estimates
from sae_core.unit_level.reduction import reduce_census
from tests.shared import Case, reference_data

NAMES = ["(Intercept)", "age", "rural"]
GRID = np.linspace(-8, 8, 801)


def simulated(rng, areas=20, each=25, sd=0.7, intercept=-1.0):
    area = rng.permutation(np.repeat(np.arange(areas), each))
    x = np.column_stack([np.ones(len(area)), rng.normal(size=len(area)).round(1), rng.random(len(area)) < 0.4])
    chance = special.expit(x @ [intercept, 0.8, 0.5] + sd * rng.normal(size=areas)[area])
    return x, area, 1.0 * (rng.random(len(area)) < chance)


def densities(x, area, y, coefficients, sigma2_u):
    """The joint probability of each area's sample and each effect on the grid."""
    logits = (x @ coefficients)[:, None] + np.sqrt(sigma2_u) * GRID
    logs = pd.DataFrame(special.log_expit((2 * y - 1)[:, None] * logits)).groupby(area).sum().to_numpy()
    return np.exp(logs) * stats.norm.pdf(GRID) * (GRID[1] - GRID[0])


def reduced(fit, x, area, size=1.0):
    frame = pd.DataFrame(x[:, 1:]).add_prefix("x").assign(area=area, size=size, units=1.0)
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.register("census", frame)
        return reduce_census(
            lambda sql: connection.execute(sql).df(),
            "SELECT * FROM census",
            codes=pd.RangeIndex(area.max() + 1),
            area_x=np.ones((area.max() + 1, 3)),
            unit_columns=np.arange(1, 3),
            coefficients=fit.coefficients,
            width=CELL_WIDTH,
            lines={},
        )


@pytest.mark.parametrize(("name", "points"), [("laplace", 1), ("agq25", 25)])
def test_the_fit_agrees_with_lme4(name, points):
    case, data = Case("glmm_income"), reference_data("incomedata.csv.gz")
    expected, y = case[name], 1.0 * (data["income"] < 6557.143).to_numpy()
    terms, (area, codes) = expected["coefficients"]["term"], pd.factorize(data["prov"], sort=True)
    model = LogisticModel(np.column_stack([np.ones(len(y)), data[terms[1:]]]), area, terms, points)
    summary = model.summary(model.fit(y), y, codes)
    assert summary.converged
    case.close(summary.coefficients["estimate"], expected["coefficients"]["beta"])
    case.close(summary.sigma2_u, expected["sigma2_u"])
    case.close(summary.measures["log_likelihood"], expected["loglik"])
    case.close(summary.areas["area_effect"], expected["areas"]["u"])
    np.testing.assert_allclose(summary.coefficients["se"], expected["coefficients"]["se"], case.tolerance["se_rtol"])


def test_the_fit_maximises_the_integrated_likelihood():
    x, area, y = simulated(np.random.default_rng(1))
    fit = LogisticModel(x, area, NAMES, 25).fit(y)
    best = np.append(fit.coefficients, fit.sigma2_u)

    def likelihood(theta):
        return np.log(densities(x, area, y, theta[:-1], theta[-1]).sum(axis=1)).sum()

    assert fit.log_likelihood == pytest.approx(likelihood(best), abs=1e-8)
    assert all(likelihood(best + step) < fit.log_likelihood for step in 1e-4 * np.vstack([np.eye(4), -np.eye(4)]))


def test_cooks_distance_is_close_to_leaving_each_area_out():
    x, area, y = simulated(np.random.default_rng(2))
    model = LogisticModel(x, area, NAMES)
    fit = model.fit(y)
    summary, exact = model.summary(fit, y, pd.RangeIndex(20)), []
    for out in range(20):
        kept = area != out
        rest = LogisticModel(x[kept], area[kept] - (area[kept] > out), NAMES).fit(y[kept])
        change = np.linalg.solve(model.basis, rest.coefficients) - fit.beta
        exact.append(change @ fit.information[:-1, :-1] @ change)
    assert np.corrcoef(exact, summary.areas["cooks_distance"])[0, 1] > 0.95
    assert 0.7 < summary.areas["residual"].std() < 1.3


@pytest.mark.parametrize("points", [1, 9])
@pytest.mark.parametrize("predictor", ["eb", "plug_in"])
def test_cells_agree_with_predicting_every_row(predictor, points):
    rng = np.random.default_rng(3)
    (x, area, y), (census, census_area, _) = simulated(rng), simulated(rng, areas=23, each=100)
    size, model = rng.integers(1, 6, len(census)), LogisticModel(x, area, NAMES, points)
    fit = model.fit(y)
    if predictor == "eb":
        joint = np.vstack([densities(x, area, y, fit.coefficients, fit.sigma2_u), *[stats.norm.pdf(GRID)] * 3])
        chances = special.expit((census @ fit.coefficients)[:, None] + np.sqrt(fit.sigma2_u) * GRID)
        rows = np.sum(chances * (joint / joint.sum(axis=1, keepdims=True))[census_area], axis=1)
    else:
        rows = special.expit(census @ fit.coefficients + np.append(fit.effects, [0, 0, 0])[census_area])
    cells = reduced(fit, census, census_area, size)
    found, none = logistic_estimates(
        model, fit, y, pd.RangeIndex(20), cells, predictor=predictor, rng=rng, replicates=0
    )
    assert none is None
    np.testing.assert_allclose(found, np.bincount(census_area, rows * size) / np.bincount(census_area, size), atol=1e-5)


def test_the_mse_agrees_with_a_bootstrap_that_draws_whole_censuses():
    rng = np.random.default_rng(4)
    (x, area, y), (census, census_area, _) = simulated(rng), simulated(rng, areas=30, each=40)
    size, model, codes = rng.integers(1, 6, len(census)), LogisticModel(x, area, NAMES), pd.RangeIndex(20)
    fit = model.fit(y)
    cells, options, errors = reduced(fit, census, census_area, size), {"predictor": "eb", "rng": rng}, []
    for _ in range(200):
        effects = rng.normal(0, np.sqrt(fit.sigma2_u), 30)
        everyone = rng.binomial(1, special.expit(census @ fit.coefficients + effects[census_area]))
        drawn = 1.0 * rng.binomial(1, special.expit(x @ fit.coefficients + effects[area]))
        found = logistic_estimates(model, model.fit(drawn), drawn, codes, cells, replicates=0, **options)[0]
        errors.append(found - np.bincount(census_area, everyone * size) / np.bincount(census_area, size))
    fast = logistic_estimates(model, fit, y, codes, cells, replicates=300, weights=np.ones(len(y)), **options)[1]
    for part in (slice(20), slice(20, 30)):
        assert fast.mse[0, part].mean() == pytest.approx(np.mean(np.square(errors)[:, part]), rel=0.1)
    assert fast.errors.shape == fast.direct.shape == (300, 1, 30)
    assert np.isnan(fast.direct[:, 0, 20:]).all()
    assert abs(np.mean((fast.direct - fast.truth)[:, 0, :20])) < 0.03


def test_separation_names_the_term():
    x, area, y = simulated(np.random.default_rng(5))
    model = LogisticModel(x, area, NAMES)
    for outcome, words in [(y * (1 - x[:, 2]), "rural"), (1.0 * (x[:, 1] > 0), "age"), (0 * y, "same for everyone")]:
        with pytest.raises(InputError, match=words):
            model.fit(outcome)


def test_a_replicate_with_separation_stays_finite():
    x, area, y = simulated(np.random.default_rng(5))
    model = LogisticModel(x, area, NAMES)
    parent = model.fit(y)
    for outcome in (y * (1 - x[:, 2]), 1.0 * (x[:, 1] > 0), 0 * y, 1 + 0 * y, 1.0 * (area < 5)):
        fit = model.refit(outcome, parent)
        assert np.abs(special.expit(x @ fit.coefficients + fit.effects[area]).mean() - outcome.mean()) < 0.02


def test_identical_areas_have_no_area_variance():
    x, _, y = simulated(np.random.default_rng(6), areas=1, each=60)
    model, y = LogisticModel(np.tile(x, (5, 1)), np.repeat(np.arange(5), 60), NAMES), np.tile(y, 5)
    summary = model.summary(model.fit(y), y, pd.RangeIndex(5))
    assert summary.converged
    assert summary.sigma2_u == 0
    assert np.isfinite(summary.areas).all(axis=None)


@pytest.mark.parametrize("seed", range(12))
def test_rates_are_proper_and_mirror_when_yes_and_no_are_swapped(seed):
    rng = np.random.default_rng(seed)
    areas = int(rng.integers(8, 30))
    x, area, y = simulated(rng, areas, int(rng.integers(8, 20)), rng.choice([0, 0.5, 2.5]), rng.uniform(-2.5, 1))
    model, rates = LogisticModel(x, area, NAMES), []
    for outcome in (y, 1 - y):
        fit = model.fit(outcome)
        found, replicates = logistic_estimates(
            model, fit, outcome, pd.RangeIndex(areas), reduced(fit, x, area), predictor="eb", rng=rng, replicates=5
        )
        assert fit.converged
        assert np.all((found > 0) & (found < 1) & (replicates.mse > 0) & (replicates.mse < 1))
        rates.append(found)
    np.testing.assert_allclose(rates[0], 1 - rates[1], atol=1e-5)
