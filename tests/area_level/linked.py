"""Small linked models, and their textbook form with dense matrices."""

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.area_level.fay_herriot import fit_fay_herriot
from sae_core.area_level.linked_fay_herriot import with_links
from sae_core.area_level.neighbourhood import Neighbourhood
from sae_core.area_level.space_time import Links
from sae_core.survey.indicators import INDICATORS


def grid(rows, columns):
    """Rook neighbours."""
    down, across = (sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(size, size)) for size in (rows, columns))
    return sparse.csr_array(sparse.kronsum(across, down))


def panel_links(areas, periods=1, weights=None, time=None, times=None):
    return Links(
        area=np.repeat(np.arange(areas), periods),
        period=np.tile(np.arange(periods), areas),
        neighbours=None if weights is None else Neighbourhood(weights),
        time=time,
        times=times or tuple(range(periods)),
    )


def linked_fit(y, psi, x, links, method="reml"):
    direct = pd.DataFrame({"estimate": y, "variance": psi, "n": 1, "n_eff": 1})
    names = [f"x{k}" for k in range(x.shape[1])]
    return with_links(fit_fay_herriot(direct, x, names, INDICATORS["mean"], variance_method="reml"), links, method)


def effects_covariance(links, parameters):
    sigma2_u, rho, sigma2_time, rho_time = parameters
    spread = np.eye(links.areas)
    if links.neighbours:
        spread = np.linalg.inv(spread - rho * links.neighbours.weights.toarray())
    when = np.array(links.times)[links.period]
    over_time = (links.area[:, None] == links.area) * rho_time ** np.abs(when[:, None] - when)
    return sigma2_u * (spread @ spread.T)[np.ix_(links.area, links.area)] + sigma2_time * over_time


def textbook(y, psi, x, links, parameters):
    """The restricted log-likelihood, the weights of the prediction, and g1 and g2."""
    seen, g = np.isfinite(y), effects_covariance(links, parameters)
    inverse = np.linalg.inv(g[np.ix_(seen, seen)] + np.diag(psi[seen]))
    q = np.linalg.inv(x[seen].T @ inverse @ x[seen])
    gls, shrink = q @ x[seen].T @ inverse, g[:, seen] @ inverse
    residual, left = y[seen] - x[seen] @ gls @ y[seen], x - shrink @ x[seen]
    return {
        "reml": (np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(q)[1] - residual @ inverse @ residual) / 2,
        "mean": (left @ gls + shrink) @ y[seen],
        "g1": np.diag(g - shrink @ g[seen]),
        "g2": np.diag(left @ q @ left.T),
        "shrink": shrink,
        "inverse": inverse,
        "projection": inverse - inverse @ x[seen] @ gls,
    }


def simulated(rng, links, parameters, unsampled=0.1):
    rows = len(links.area)
    x, psi = np.column_stack([np.ones(rows), rng.normal(size=rows)]), rng.uniform(0.5, 2, rows)
    values, vectors = np.linalg.eigh(effects_covariance(links, parameters))
    truth = x @ [1.0, 0.5] + vectors * np.sqrt(values.clip(0)) @ rng.normal(size=rows)
    y = np.where(rng.random(rows) < unsampled, np.nan, truth + np.sqrt(psi) * rng.normal(size=rows))
    return y, psi, x, truth
