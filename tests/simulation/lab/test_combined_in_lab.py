"""The lab runs the combined estimator that the study runs."""

from dataclasses import replace

import numpy as np

from sae_core.reporting.views.lab import verdicts
from sae_core.simulation.lab.bench import bench
from sae_core.simulation.lab.plan import Plan
from tests.simulation.lab_studies import lab


def test_with_no_covariates_listed_it_keeps_its_model_of_people(small):
    small.census["income"], outcomes = small.income, []
    for listed in ({}, {"covariates": ["age", "wealth"], "factors": ["zone"]}):
        small.values["estimator"] = [{"method": "combined", **listed}]
        finished = small.run()
        with bench(finished.study, finished.data, Plan()) as ready:
            assert set(ready.world.covariates) == {"age", "zone"}
            outcomes.append(ready.first.tables["combined", "poverty_rate"])
    np.testing.assert_allclose(*outcomes)


def test_it_says_why_the_recommended_estimator_can_lose_on_a_models_own_population(small):
    small.values["estimator"] = [{"method": "combined"}, {"method": "census_eb", "covariates": ["age"]}]
    small.write()
    found = lab(small.values, small.folder, population="model", samples=2, replicates=0)

    def explains(winner, population):
        summary = found.summary.assign(rmse=1.0 + (found.summary["estimator"] != winner))
        changed = replace(found, summary=summary, plan=found.plan.model_copy(update={"population": population}))
        return any("A model made" in str(each.message) for each in verdicts(changed, found.indicators[0]))

    assert explains("census_eb", "model")
    assert not explains("combined", "model")
    assert not explains("census_eb", "census")
