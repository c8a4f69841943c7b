import numpy as np
import pandas as pd
import pytest

from sae_core.diagnostics.collinearity import LARGE_INFLATION, covariate_table, variance_inflation


def by_regression(x, column):
    others, y = np.column_stack([np.ones(len(x)), np.delete(x, column, axis=1)]), x[:, column]
    return y.var() / np.var(y - others @ np.linalg.lstsq(others, y, rcond=None)[0])


@pytest.mark.parametrize("columns", [1, 2, 5])
@pytest.mark.parametrize("common", [1, 1000])
def test_inflation_comes_from_each_columns_regression_on_the_others(columns, common, rng):
    x = rng.normal(size=(40, columns)) + common * rng.normal(size=(40, 1))
    expected = [by_regression(x, column) for column in range(columns)]
    np.testing.assert_allclose(variance_inflation(x * 100.0 ** np.arange(columns)), expected, rtol=1e-6)


def test_columns_that_repeat_one_another_exactly_are_the_most_inflated(rng):
    x = rng.normal(size=(40, 3))
    ours = variance_inflation(np.column_stack([x, x[:, 0] + x[:, 1]]))
    assert (ours > LARGE_INFLATION).tolist() == [True, True, False, True]


def test_the_table_shows_numeric_columns_but_counts_all(rng):
    x, y = pd.DataFrame(rng.normal(size=(40, 3)), range(100, 140), ["a", "level", "b"]), rng.normal(size=40)
    ours = covariate_table(x, y, ["b"])
    np.testing.assert_allclose(ours, [[np.corrcoef(x["b"], y)[0, 1], by_regression(x.to_numpy(), 2)]])
    assert covariate_table(x, np.ones(40), ["b"])["correlation"].isna().all()
    assert covariate_table(x, y, []).empty
