"""The one-fold and two-fold REML fits against MixedLM, on simulated unbalanced samples."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.mixed_linear_model import MixedLM

from sae_core.unit_level.random_effects import OneFold, WithClusters
from tests.unit_level.census import nested_model


def sample(seed, area_sd, cluster_sd):
    """One covariate varies within areas, and one only between them."""
    rng = np.random.default_rng(seed)
    area_of_cluster = np.repeat(np.arange(20), rng.integers(1, 5, 20))
    cluster = np.repeat(np.arange(len(area_of_cluster)), rng.integers(1, 8, len(area_of_cluster)))
    area = area_of_cluster[cluster]
    x1, x2 = rng.normal(5, 2, len(area)), rng.normal(size=20)[area]
    effects = rng.normal(0, area_sd, 20)[area] + rng.normal(0, cluster_sd, len(area_of_cluster))[cluster]
    y = 3 + 0.5 * x1 - x2 + effects + rng.normal(size=len(area))
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "area": area, "cluster": cluster})


def assert_same_fit(ours, theirs):
    assert ours.converged
    assert theirs.converged
    assert [ours.sigma2_u, ours.sigma2_e] == pytest.approx([theirs.cov_re.iloc[0, 0], theirs.scale], rel=1e-5)
    assert ours.measures["log_likelihood"] == pytest.approx(theirs.llf, abs=1e-8)
    np.testing.assert_allclose(ours.coefficients["estimate"], theirs.fe_params, rtol=1e-5)
    effects = [effect.iloc[0] for effect in theirs.random_effects.values()]
    np.testing.assert_allclose(ours.areas["area_effect"], effects, atol=1e-5)
    # MixedLM's own standard errors invert the Hessian of β and the variances together; β's block alone is X'V⁻¹X.
    hessian, _ = theirs.model.hessian(theirs.params_object)
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian[:3, :3])))
    np.testing.assert_allclose(ours.coefficients["se"], errors, rtol=1e-5)


@pytest.mark.parametrize(("seed", "area_sd"), [(1, 0.5), (2, 1.0), (3, 4.0)])
def test_one_fold(seed, area_sd):
    data = sample(seed, area_sd, 0)
    model, codes = nested_model(data[["x1", "x2"]], data["area"])
    theirs = MixedLM.from_formula("y ~ x1 + x2", data, groups="area").fit(reml=True, method="bfgs", gtol=1e-8)
    assert_same_fit(OneFold(model, data["y"].to_numpy(), codes).summary(), theirs)


@pytest.mark.parametrize(("seed", "area_sd", "cluster_sd"), [(4, 1.0, 0.7), (5, 2.0, 1.5)])
def test_two_fold(seed, area_sd, cluster_sd):
    data = sample(seed, area_sd, cluster_sd)
    model, codes = nested_model(data[["x1", "x2"]], data["area"])
    ours = WithClusters(model, data["y"].to_numpy(), codes, data["cluster"].to_numpy()).summary()
    levels = {"groups": "area", "re_formula": "1", "vc_formula": {"cluster": "0 + C(cluster)"}}
    theirs = MixedLM.from_formula("y ~ x1 + x2", data, **levels).fit(reml=True, method="bfgs", gtol=1e-8)
    assert_same_fit(ours, theirs)
    assert ours.measures["sigma2_v"] == pytest.approx(theirs.vcomp[0], rel=1e-5)
