"""The unit-level estimators on arrays, through the real SQL reduction."""

from types import SimpleNamespace

import duckdb
import numpy as np
import pandas as pd

from sae_core.survey.indicators import INDICATORS
from sae_core.unit_level.census_predictor import CensusPredictor
from sae_core.unit_level.empirical_best import CELLS_PER_SD, EbProblem, empirical_best
from sae_core.unit_level.fitting import fit_unit_model
from sae_core.unit_level.mixed_predictor import predictor_of
from sae_core.unit_level.nested_error import NestedErrorModel
from sae_core.unit_level.quantities import Quantity
from sae_core.unit_level.random_effects import OneFold
from sae_core.unit_level.reduction import reduce_census
from sae_core.unit_level.simulated_units import KeptUnits

ALL = ["poverty_rate", "poverty_gap", "poverty_severity", "mean"]


def population(rng, areas=12, size=150, take=25):
    """The last area has no sample."""
    area, x = np.repeat(np.arange(areas), size), rng.normal(size=(areas * size, 2))
    logs = 7 + x @ [0.3, -0.2] + 0.25 * rng.normal(size=areas)[area] + 0.5 * rng.normal(size=len(area))
    sampled = (np.arange(len(area)) % size < take) & (area < areas - 1)
    return (x[sampled], area[sampled], np.exp(logs[sampled])), (x, area)


def nested_model(x, areas, scale=None):
    area, codes = pd.factorize(pd.Series(areas), sort=True)
    x = np.column_stack([np.ones(len(area)), x])
    return NestedErrorModel(x, area, [f"x{k}" for k in range(x.shape[1])], scale), codes


def reduced(structure, x, areas, line, size=1.0, units=1.0, scale=None, group=0):
    area, codes = pd.factorize(pd.Series(areas), sort=True)
    frame = pd.DataFrame(np.asarray(x, float)).add_prefix("x").assign(area=area, line0=line, size=size, units=units)
    p, fitted = np.shape(x)[1] + 1, structure.conditional(codes).groups[group]
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.register("census", frame if scale is None else frame.assign(scale=scale))
        return reduce_census(
            lambda sql: connection.execute(sql).df(),
            "SELECT * FROM census",
            codes=codes,
            area_x=np.ones((len(codes), p)),
            unit_columns=np.arange(1, p),
            coefficients=structure.model.basis @ fitted.beta[0],
            width=float(np.sqrt(fitted.sigma2_e[0])) / CELLS_PER_SD,
            lines={None: None},
            scaled=scale is not None,
        )


def problem(sample, census, line, transformation, indicators=ALL, *, structure=OneFold, keep=False, **rare):
    """`sample` is (x, areas, income) and `census` is (x, areas). With `keep`, the census lacks the sample."""
    scales = rare.get("scales", (None, None))
    (model, codes), income = nested_model(*sample[:2], scales[0]), np.asarray(sample[2], float)
    fit = fit_unit_model(model, income, transformation, shift=rare.get("shift", 0.0))
    built = structure(model, fit.y, codes)
    rest, groups = (rare.get("size", 1.0), rare.get("units", 1.0), scales[1]), built.conditional(codes).groups
    reductions, kept = [reduced(built, *census, line, *rest, group) for group in range(len(groups))], None
    if keep:
        area = reductions[0].codes.get_indexer(codes)[model.area]
        rows = np.flatnonzero(area >= 0)
        kept = KeptUnits(rows=rows, area=area[rows], sizes=np.ones(len(rows)), lines={None: np.full(len(rows), line)})
    quantities = [Quantity(INDICATORS[each] if isinstance(each, str) else each) for each in indicators]
    whole = predictor_of([CensusPredictor(cells, model.basis, quantities, kept) for cells in reductions])
    return EbProblem(fit=fit, structure=built, population=whole, income=income)


def tables(posed, found):
    lower, upper = found.interval
    columns = {"estimate": found.estimates, "mse": found.mse, "lower": lower, "upper": upper}
    areas = {
        quantity.name: pd.DataFrame({key: part[k] for key, part in columns.items()}, index=posed.population.cells.codes)
        for k, quantity in enumerate(posed.population.quantities)
    }
    return SimpleNamespace(areas=areas, replicates=found.replicates, structure=posed.structure)


def estimate(sample, census, line, transformation, *, rng, indicators=ALL, replicates=0, **options):
    posed = problem(sample, census, line, transformation, indicators, **options)
    return posed.fit, tables(posed, empirical_best(posed, rng=rng, replicates=replicates))
