import numpy as np
import pytest
from scipy import optimize

from sae_core.area_level.selection import stepwise

M = 50


def areas(seed):
    rng = np.random.default_rng(seed)
    x, region, psi = rng.normal(size=(M, 5)) + rng.normal(size=(M, 1)), np.arange(M) % 3, rng.uniform(0.2, 2, M)
    y = x @ [1, 0.5, 0.25, 0, 0] + 0.8 * (region == 1) + rng.normal(0, np.sqrt(psi + 0.5 * (seed % 2)))
    return y, psi, {name: x[:, [k]] for k, name in enumerate("abcde")} | {"region": np.eye(3)[region][:, 1:]}


def criterion_of(y, psi, blocks, names, penalty):
    x = np.column_stack([np.ones(M), *(blocks[name] for name in names)])

    def deviance(variance):
        w = 1 / (variance + psi)
        return w @ (y - x @ np.linalg.solve(x.T * w @ x, x.T * w @ y)) ** 2 + np.log(2 * np.pi / w).sum()

    lowest = optimize.minimize_scalar(deviance, bounds=(0, 2 * y.var()), options={"xatol": 1e-7}).fun
    return min(lowest, deviance(0)) + penalty * (x.shape[1] + 1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("from_full", [False, True])
@pytest.mark.parametrize(("criterion", "penalty"), [("aic", 2), ("bic", np.log(M)), ("kic", 3)])
def test_each_step_is_the_best_of_all_neighbours(criterion, penalty, from_full, seed):
    y, psi, blocks = areas(seed)
    chosen = set(blocks) if from_full else {"e"}
    path = [("", criterion_of(y, psi, blocks, chosen, penalty))]
    while True:
        value, name = min((criterion_of(y, psi, blocks, chosen ^ {k}, penalty), k) for k in blocks if k != "e")
        if value >= path[-1][1]:
            break
        path.append((name, value))
        chosen ^= {name}
    ours = stepwise(y, psi, blocks, ["e"], criterion, from_full=from_full)
    assert set(ours.chosen) == chosen
    assert [(step.column, pytest.approx(step.value, abs=1e-6)) for step in ours.path] == path


@pytest.mark.parametrize("from_full", [False, True])
def test_copies_and_constants_are_never_chosen(from_full):
    y, psi, blocks = areas(1)
    extra = {"copy": 3 * blocks["a"] + 1, "zero": np.zeros((M, 1)), "constant": np.full((M, 1), 0.1)}
    ours, plain = (stepwise(y, psi, b, ["a"], "aic", from_full=from_full) for b in (blocks | extra, blocks))
    assert ours.chosen == plain.chosen


def test_units_change_nothing():
    y, psi, blocks = areas(1)
    scaled = {name: 1e6 * block + 1e8 for name, block in blocks.items()}
    ours = stepwise(1e-3 * y, 1e-6 * psi, scaled, [], "aic", from_full=False)
    assert ours.chosen == stepwise(y, psi, blocks, [], "aic", from_full=False).chosen


@pytest.mark.parametrize("most", [0, 1, 2])
def test_the_limit_counts_coefficients_besides_the_forced_ones(most):
    y, psi, blocks = areas(1)
    chosen = stepwise(y, psi, blocks, ["e"], "aic", from_full=False, most=most).chosen
    assert sum(blocks[name].shape[1] for name in chosen) == most + 1


def test_no_candidates_leave_the_intercept():
    y, psi, _ = areas(1)
    ours = stepwise(y, psi, {}, [], "aic", from_full=True)
    assert [step.value for step in ours.path] == [pytest.approx(criterion_of(y, psi, {}, [], 2))]
