import numpy as np
import pytest

from sae_core.modelling.benchmarking import benchmarked
from tests.shared import Case, by_area


@pytest.mark.parametrize("rule", ["raking", "ratio", "MSE_adj"])
def test_emdis_three_rules(rule):
    case = Case("fh_benchmark")
    theirs = by_area(case["areas"])
    moves = {"raking": np.ones(len(theirs)), "ratio": None, "MSE_adj": theirs["mse"].to_numpy()}[rule]
    estimates, shares, unit = theirs["eblup"].to_numpy(), theirs["share"].to_numpy(), np.zeros(len(theirs), int)
    ours = benchmarked(estimates[None], shares, unit, np.array([[case["target"]]]), moves=moves, bounds=(0, np.inf))
    case.close(ours[0], theirs[rule])
