"""The lab runs the combined estimator that the study runs."""

import numpy as np

from sae_core.simulation.lab.bench import bench
from sae_core.simulation.lab.plan import Plan


def test_with_no_covariates_listed_it_keeps_its_model_of_people(small):
    small.census["income"], outcomes = small.income, []
    for listed in ({}, {"covariates": ["age", "wealth"], "factors": ["zone"]}):
        small.values["estimator"] = [{"method": "combined", **listed}]
        finished = small.run()
        with bench(finished.study, finished.data, Plan()) as ready:
            assert set(ready.world.covariates) == {"age", "zone"}
            outcomes.append(ready.first.tables["combined", "poverty_rate"])
    np.testing.assert_allclose(*outcomes)
