import numpy as np
import pytest
from scipy import optimize

from sae_core.unit_level.nested_error import NestedErrorModel
from sae_core.unit_level.selection import select_columns

METHODS = ["aic", "bic", "lasso"]
COLUMNS = ["proxy", "age", "noise", "school", "job", "job", "tongue", "tongue", "lights", "rain", "height"]


def simulated(rng, areas, each):
    area = rng.permutation(np.append(np.arange(areas), rng.integers(0, areas, areas * (each - 1))))
    age, noise, school, blur = rng.normal(size=(4, len(area)))
    job, tongue = (np.eye(3)[rng.integers(0, 3, len(area)), 1:] for _ in range(2))
    context = rng.normal(size=(areas, 3))[area]
    x = np.column_stack([np.ones(len(area)), age + school + 0.7 * blur, age, noise, school, job, tongue, context])
    return x, area, age + school + job @ [0.6, -0.6] + 0.6 * context[:, 0] + rng.normal(size=len(area))


def plain_criterion(x, area, y, names, penalty):
    x, same = x[:, [True, *(name in names for name in COLUMNS)]], area[:, None] == area

    def deviance(ratio):
        root = np.linalg.cholesky(np.eye(len(y)) + ratio * same)
        squares = np.linalg.lstsq(np.linalg.solve(root, x), np.linalg.solve(root, y))[1][0]
        return len(y) * (1 + np.log(2 * np.pi * squares / len(y))) + 2 * np.log(np.diag(root)).sum()

    return optimize.minimize_scalar(deviance, bounds=(0, 10)).fun + penalty * (x.shape[1] + 2)


@pytest.mark.parametrize(("method", "penalty"), [("aic", 2), ("bic", np.log(96))])
def test_each_step_is_the_best_by_brute_force(method, penalty):
    rng = np.random.default_rng(1)
    x, area, y = simulated(rng, 12, 8)
    y += rng.normal(0, 0.5, 12)[area]
    chosen, path = select_columns(x, area, y, COLUMNS, method=method)
    names = set()
    for step, criterion in enumerate(path["criterion"], start=1):
        assert criterion == pytest.approx(plain_criterion(x, area, y, names, penalty), abs=0.005)
        others = {name: plain_criterion(x, area, y, names ^ {name}, penalty) for name in set(COLUMNS)}
        if step < len(path):
            assert path["column"][step] == min(others, key=others.get)
            names ^= {path["column"][step]}
    assert min(others.values()) > criterion
    assert set(chosen) == names


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("method", ["bic", "lasso"])
def test_the_true_covariates_are_found_and_idle_ones_of_areas_are_not(method, binary):
    rng = np.random.default_rng(2)
    x, area, y = simulated(rng, 50, 100)
    y += rng.normal(0, 0.6, 50)[area]
    chosen, path = select_columns(x, area, 1.0 * (y > 0) if binary else y, COLUMNS, method=method, binary=binary)
    # The lasso keeps a proxy that enters first; stepwise drops it again.
    assert [name for name in chosen if method == "bic" or name != "proxy"] == ["age", "school", "job", "lights"]
    assert method == "lasso" or "drop" in set(path["action"])


@pytest.mark.parametrize("method", METHODS)
def test_forced_covariates_stay_and_constant_or_repeated_ones_are_passed_over(method):
    x, area, y = simulated(np.random.default_rng(3), 20, 30)
    x = np.column_stack([x, np.full(len(y), 0.1), 1e9 + 1e6 * x[:, 2]])
    chosen, _ = select_columns(x, area, y, [*COLUMNS, "constant", "pesos"], method=method, forced=["tongue"])
    assert "tongue" in chosen
    assert "constant" not in chosen
    assert ("age" in chosen) != ("pesos" in chosen)
    assert select_columns(x[:, :1], area, y, [], method=method)[0] == []
    assert select_columns(x[:, :2], area, 0 * y, ["proxy"], method=method)[0] == []


@pytest.mark.parametrize("method", METHODS)
def test_areas_are_left_over_for_their_variance(method):
    rng = np.random.default_rng(4)
    area, names = np.repeat(np.arange(8), 50), [str(k) for k in range(1, 31)]
    x = np.column_stack([np.ones(400), rng.normal(size=(8, 30))[area]])
    chosen, _ = select_columns(x, area, rng.normal(0, 3, 8)[area] + rng.normal(size=400), names, method=method)
    assert len(chosen) <= 3
    NestedErrorModel(x[:, [0, *map(int, chosen)]], area, ["1", *chosen])
