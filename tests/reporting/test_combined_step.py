"""The steps, and so the report, say how the combined estimator was put together."""

import pytest

from sae_core.reporting.steps import run_steps


@pytest.mark.parametrize(
    ("covariate", "said"), [("age", "30% of that model and 70% of the area model"), ("wealth", "stands alone")]
)
def test_the_model_step_names_the_parts_that_were_fitted(small, covariate, said):
    small.values["estimator"] = [{"method": "combined", "covariates": [covariate]}]
    finished = small.run()
    steps = {step.key: step for step in run_steps(finished, finished.estimators[0], "poverty_rate")}
    assert said in steps["model"].summary
