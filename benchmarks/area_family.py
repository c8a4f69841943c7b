"""Coverage of the compositional, spatial and temporal models, on simulated data: python -m benchmarks.area_family"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.coverage import averaged, scores
from sae_core.area_level.fay_herriot import predict_fay_herriot
from sae_core.post_estimation.changes import change
from tests.area_level.linked import grid, linked_fit, panel_links, simulated
from tests.small_study import run_values
from tests.study.labour import LabourStudy

LINKED = {
    "spatial, analytical": (lambda: panel_links(200, weights=grid(10, 20)), (1.0, 0.6, 0, 0), "analytical"),
    "spatial, bootstrap": (lambda: panel_links(200, weights=grid(10, 20)), (1.0, 0.6, 0, 0), "bootstrap"),
    "Rao-Yu": (lambda: panel_links(50, 8, time="ar1"), (1.0, 0, 0.5, 0.6), "bootstrap"),
    "spatio-temporal": (lambda: panel_links(50, 8, grid(5, 10), "ar1"), (1.0, 0.6, 0.5, 0.6), "bootstrap"),
}


def linked(name: str, samples: int, replicates: int = 200) -> pd.Series:
    """A tenth of the rows have no sample."""
    rng, runs = np.random.default_rng(1), []
    links, parameters, mse = LINKED[name][0](), *LINKED[name][1:]
    for _ in range(samples):
        y, psi, x, truth = simulated(rng, links, parameters)
        found = predict_fay_herriot(linked_fit(y, psi, x, links, "auto"), rng=rng, mse=mse, replicates=replicates)
        runs.append(scores(found.areas, truth))
    return averaged(runs)


def categories(samples: int, areas: int = 150, **options: object) -> pd.DataFrame:
    """Log-ratios from the model, and people sampled from the shares. The RMSEs are over the sampled areas."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(samples):
            study = LabourStudy(Path(folder), seed, areas).using({"method": "direct"}, {"name": "model", **options})
            study.write()
            table = run_values(study.values, Path(folder)).estimates.merge(study.truth, on=["area", "indicator"])
            found.append(table)
    table = pd.concat(found).eval("error = estimate - truth").eval("covered = lower <= truth <= upper")
    rmse = (
        table.query("n > 0")
        .assign(square=lambda rows: rows["error"] ** 2)
        .pivot_table("square", "indicator", "estimator")
    )
    model = table.query("estimator == 'model'").eval("square = error ** 2").groupby("indicator")
    means = model[["covered", "error", "truth", "mse", "square"]].mean()
    columns = {"bias": means["error"] / means["truth"], "mse_ratio": means["mse"] / means["square"]}
    return np.sqrt(rmse).add_prefix("rmse_").assign(coverage=means["covered"], **columns)


def changes(samples: int, **options: object) -> pd.Series:
    """The intervals of the change in the unemployed's share from the first period to the second."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(samples):
            study = LabourStudy(Path(folder), seed, 60, periods=5).using({"name": "model", **options})
            study.values["target"] |= {"indicators": ["share_unemployed"], "ratios": {}}
            table = change(*study.run().estimators[:2], "share_unemployed")
            truth = study.truth.query("indicator == 'share_unemployed'").pivot(
                index="area", columns="period", values="truth"
            )
            found.append(table.assign(truth=truth.iloc[:, 1] - truth.iloc[:, 0]).dropna())
    table = pd.concat(found)
    return pd.Series(
        {"coverage": table.eval("lower <= truth <= upper").mean(), "width": table.eval("upper - lower").mean()}
    )


COMPOSITIONAL = {"method": "compositional", "covariates": ["jobless"], "replicates": 200}
LOGIT = {"method": "fay_herriot", "covariates": ["jobless"], "transformation": "logit", "replicates": 200}

if __name__ == "__main__":
    variants = {
        "compositional": COMPOSITIONAL,
        "plug-in": {**COMPOSITIONAL, "predictor": "plug_in"},
        "benchmarked": {**COMPOSITIONAL, "benchmark": "region"},
        "multivariate": {**COMPOSITIONAL, "method": "multivariate"},
        "logit, benchmarked": {**LOGIT, "benchmark": "region"},
    }
    print(pd.concat({name: categories(60, **options) for name, options in variants.items()}).round(4).to_string())
    print(pd.DataFrame({name: linked(name, 60) for name in LINKED}).T.round(3))
    ways = {"direct": {"method": "direct"}, "separate": LOGIT, "joint": {**LOGIT, "time": "ar1"}}
    print(pd.DataFrame({name: changes(30, **options) for name, options in ways.items()}).T.round(4))
