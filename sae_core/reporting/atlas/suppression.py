"""What a publication withholds: suppressed figures, and whatever would give a household's value away."""

import numpy as np
import pandas as pd

from sae_core.modelling.design_matrix import INTERCEPT, Term
from sae_core.post_estimation.populations import partial_units
from sae_core.study.inputs.geography import AREA, LEVEL_TITLES, REGION
from sae_core.study.judging.categories import Categories
from sae_core.study.results import EstimatorResult
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QualityRule

# With the sample size, a CV gives a rate away; with a mean, the values of two households.
_VALUES = ("estimate", "lower", "upper", "mse", "cv")


def published_table(result: EstimatorResult, indicator: str, level: str, rule: QualityRule) -> pd.DataFrame:
    """Return one level's table with the verdicts of a publication, and no value where it is suppressed."""
    table = result.levels[level][indicator]
    quality = table["quality"]
    if level != AREA:
        partly = table.index.isin(partial_units(result, _described(result, indicator), level))
        quality = quality.mask(partly & (quality == "publish"), "caution")
        quality = quality.mask(table.index.isin(_giving_away(result, indicator, level)), "suppress")
    quality = quality.mask(table.index.isin(companions(result, indicator, rule)[level]), "suppress")
    hidden = (quality == "suppress").to_numpy()
    values = {key: np.where(hidden, np.nan, table[key].to_numpy(float)) for key in _VALUES}
    return table.assign(quality=quality, **values)


def companions(
    result: EstimatorResult, indicator: str, rule: QualityRule, *, whole: bool = False
) -> dict[str, set[str]]:
    """Return, by level, the figures that are withheld so that no confidential one follows by subtraction.

    A larger area, less its published areas, gives its hidden areas together. Where those have too few households,
    the areas with the smallest samples join them. With `whole`, the sum of all areas is taken to be known.
    """
    levels = [level for level in LEVEL_TITLES if indicator in result.levels.get(level, {})]
    found: dict[str, set[str]] = {level: set() for level in levels}
    areas = result.tables[indicator]
    if not areas["confidential"].any():
        return found
    households = areas["households"].where(areas["source"] != "synthetic", 0).fillna(0)
    labels = {level: result.data.units(level).reindex(areas.index) for level in levels}

    def is_hidden(level: str) -> pd.Series:
        quality = result.levels[level][indicator]["quality"]
        return labels[level].isin([*quality.index[quality == "suppress"], *found[level]]) | labels[level].isna()

    for position, units in enumerate([*list(labels.values())[1:], *[pd.Series("", areas.index)] * whole], start=1):
        below = levels[:position]
        # What a published smaller unit holds can be subtracted with it.
        hidden = pd.concat(map(is_hidden, below), axis=1).all(axis=1)
        order = pd.DataFrame({"shown": ~is_hidden(AREA), "households": households}).sort_values(["shown", "households"])
        for unit in units[areas["confidential"] & hidden].dropna().unique():
            lacking = rule.min_households - households[(units == unit) & hidden].sum()
            for area in order.index[((units == unit) & ~hidden & (households > 0))[order.index]]:
                if lacking <= 0:
                    break
                lacking -= households[area]
                for level in below:
                    found[level].add(labels[level][area])
            if lacking > 0 and position < len(levels):
                found[levels[position]].add(unit)
    return found


def withheld_areas(result: EstimatorResult, indicator: str, rule: QualityRule) -> pd.Index:
    """Return the areas that get no point in a published chart: the suppressed, and those with too few households."""
    table = published_table(result, indicator, AREA, rule)
    order = _described(result, indicator).quantile_order
    # A direct quantile is one household's value, and an extreme one points to that household.
    beyond = table["households"] * (1 if order is None else min(order, 1 - order))
    thin = (beyond > 0) & (beyond < rule.min_households - 1e-9)
    return table.index[thin | (table["quality"] == "suppress")]


def withheld_terms(result: EstimatorResult, indicator: str, terms: pd.Series, rule: QualityRule) -> pd.Series:
    """Return which of a model's terms have a coefficient that gives the values of too few households."""
    categories, hidden = Categories(result.data, result.output, _described(result, indicator)), set[str]()
    for column in categories.factors:
        households = categories.households(column)
        names = pd.Series([Term(column, str(label)).name for label in households.index], dtype=object)
        thin = names[households.to_numpy() < rule.min_households]
        # The baseline has no term of its own: it is in the intercept, and in every other category's contrast.
        has_terms = all(terms.str.endswith(name).any() for name in thin)
        hidden |= set(thin) if has_terms else {*names, INTERCEPT}
    if telling := categories.telling_covariates(rule.min_households):
        hidden |= {*telling, INTERCEPT}
    # The combined estimator gives each region an effect, whether or not it is listed as a factor.
    regions = categories.in_regions
    hidden |= {Term(REGION, str(label)).name for label in regions.index[regions.between(1, rule.min_households - 1)]}
    return terms.str.endswith(tuple(hidden))  # a territory's terms start with its name


def confidential_areas(result: EstimatorResult, indicator: str, rule: QualityRule) -> pd.Index:
    """Return the areas whose share of a fund would give a household's value away, with those that cover for them."""
    table = result.tables[indicator]
    if not table["confidential"].any():
        return table.index[:0]
    covering = table.index.isin(companions(result, indicator, rule, whole=True)[AREA])
    return table.index[covering | (table["quality"] == "suppress")]


def _described(result: EstimatorResult, name: str) -> Indicator:
    return next(each for each in result.data.indicators if each.name == name)


def _giving_away(result: EstimatorResult, name: str, level: str) -> pd.Index:
    """The level's units whose value is that of one suppressed smaller unit."""
    data, output, order = result.data, result.output, list(LEVEL_TITLES)
    indicator, areas = _described(result, name), result.tables[name].index
    if not indicator.is_total and (output.at_level is None or name in output.benchmarks):
        # Areas with no people have no part in what is added up.
        areas = areas[output.people(data, indicator).reindex(areas) > 0]
    found = areas[:0]
    for smaller in (key for key in order[: order.index(level)] if name in result.levels.get(key, {})):
        quality, parts = result.levels[smaller][name]["quality"], data.units(smaller)[areas]
        if not (suppressed := quality == "suppress").any():
            continue
        hidden = suppressed.reindex(parts, fill_value=False).set_axis(areas)
        units = data.units(level)[areas]
        alone = (parts.groupby(units).nunique() == 1) & hidden.groupby(units).all()
        found = found.union(alone.index[alone])
    return found
