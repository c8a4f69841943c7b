"""Census EB on arrays, through the real SQL reduction."""

import duckdb
import numpy as np
import pandas as pd

from sae_core.survey.indicators import INDICATORS
from sae_core.unit_level.census_eb import census_eb, fit_unit_model
from sae_core.unit_level.nested_error import NestedErrorModel
from sae_core.unit_level.reduction import reduce_census

ALL = ["poverty_rate", "poverty_gap", "poverty_severity", "mean"]


def nested_model(x, areas):
    area, codes = pd.factorize(pd.Series(areas), sort=True)
    x = np.column_stack([np.ones(len(area)), x])
    return NestedErrorModel(x, area, [f"x{k}" for k in range(x.shape[1])]), codes


def reduced(fit, x, areas, line, size=1.0, units=1.0):
    area, codes = pd.factorize(pd.Series(areas), sort=True)
    frame = pd.DataFrame(np.asarray(x, float)).add_prefix("x").assign(area=area, line0=line, size=size, units=units)
    p = np.shape(x)[1] + 1
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.register("census", frame)
        return reduce_census(
            lambda sql: connection.execute(sql).df(),
            "SELECT * FROM census",
            codes=codes,
            area_x=np.ones((len(codes), p)),
            unit_columns=np.arange(1, p),
            coefficients=fit.coefficients,
            width=fit.cell_width,
            lines={None: None},
        )


def estimate(sample, census, line, transformation, *, rng, indicators=ALL, replicates=0, shift=0.0, size=1.0):
    """`sample` is (x, areas, income) and `census` is (x, areas)."""
    model, codes = nested_model(*sample[:2])
    fit = fit_unit_model(model, np.asarray(sample[2], float), transformation, shift=shift)
    cells = reduced(fit, *census, line, size)
    return fit, census_eb(fit, codes, cells, [INDICATORS[name] for name in indicators], rng=rng, replicates=replicates)
