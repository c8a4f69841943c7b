"""Effects of larger areas, against the textbook's dense matrices and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

from sae_core.area_level.fay_herriot import fit_fay_herriot, predict_fay_herriot
from sae_core.area_level.nested import with_larger_areas
from sae_core.survey.indicators import INDICATORS


def sample(rng, m=90, regions=10, sd=(0.7, 1.0), psi=None):
    parent, x = np.arange(m) % regions, np.column_stack([np.ones(m), rng.standard_normal(m)])
    truth = x @ [5.0, 1.0] + sd[0] * rng.standard_normal(m) + sd[1] * rng.standard_normal(regions)[parent]
    psi = rng.uniform(0.1, 2, m) if psi is None else np.full(m, psi)
    y = truth + np.sqrt(psi) * rng.standard_normal(m)
    y[(parent == 0) | (np.arange(m) < 5)] = np.nan  # a whole region has no sample
    direct = pd.DataFrame({"estimate": y, "variance": psi, "n": np.nan, "n_eff": np.nan})
    return fit_fay_herriot(direct, x, ["a", "b"], INDICATORS["mean"]), x, parent, truth


@pytest.mark.parametrize("sd", [(0.7, 1.0), (1.0, 0.0), (0.0, 1.0)])
@pytest.mark.parametrize("method", ["reml", "ml", "adjusted_reml"])
def test_it_is_the_blup_at_the_maximum_of_the_dense_likelihood(rng, method, sd):
    plain, x, parent, _ = sample(rng, sd=sd)
    s, y = plain.sampled, plain.y

    def dense(variances):
        g = variances[0] * np.eye(len(x)) + variances[1] * (parent[:, None] == parent)
        inverse = np.linalg.inv(g[s][:, s] + np.diag(plain.model.psi))
        information = x[s].T @ inverse @ x[s]
        beta = np.linalg.solve(information, x[s].T @ inverse @ y)
        r = y - x[s] @ beta
        loss = r @ inverse @ r - np.linalg.slogdet(inverse)[1] + (method != "ml") * np.linalg.slogdet(information)[1]
        loss -= 2 * np.log(variances[0]) * (method == "adjusted_reml")
        return loss, x @ beta + g[:, s] @ inverse @ r, np.diag(g - g[:, s] @ inverse @ g[s])

    best = optimize.minimize(lambda v: dense(v)[0], [0.5, 0.5], bounds=[(1e-10, None)] * 2, tol=1e-14).x
    fit = with_larger_areas(plain, parent, method)
    assert fit.converged
    assert fit.found.variances[0] == pytest.approx(best, abs=1e-5)
    assert np.array(fit.prediction()) == pytest.approx(np.array(dense(best)[1:]), abs=1e-4)


def test_equal_sampling_variances_give_statsmodels_random_intercepts(rng):
    plain, x, parent, _ = sample(rng, psi=0.2)
    expected = sm.MixedLM(plain.y, x[plain.sampled], parent[plain.sampled]).fit(gtol=1e-9)
    fit = with_larger_areas(plain, parent, "reml")
    assert fit.found.variances[0] == pytest.approx([expected.scale - 0.2, expected.cov_re[0, 0]], rel=1e-4)
    assert fit.basis @ fit.solution().beta == pytest.approx(expected.fe_params, rel=1e-5)


def test_the_bootstrap_mse_is_the_true_one_and_below_the_plain_models(rng):
    squares, stated, of_plain = [], [], []
    for _ in range(25):
        plain, _, parent, truth = sample(rng, 150, 25)
        fit = with_larger_areas(plain, parent, "auto")
        found = predict_fay_herriot(fit, rng=rng, mse="bootstrap", replicates=30).areas
        squares.append((found["estimate"] - truth) ** 2)
        stated.append(found["mse"])
        of_plain.append((plain.prediction()[0] - truth) ** 2)
    assert np.mean(stated) == pytest.approx(np.mean(squares), rel=0.1)
    assert np.mean(squares) < 0.8 * np.mean(of_plain)
