"""How fine a level a survey supports, and what sample would reach a CV.

References
----------
Molina (2019), Desagregación de datos en encuestas de hogares, I.B.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.language import Message
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.post_estimation.agreement import with_direct_first
from sae_core.post_estimation.pooled_variance import area_samples, pooled_factors, shrunk_direct, spread
from sae_core.problems import InputError
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA, LEVEL_TITLES, NATIONAL
from sae_core.study.results import EstimatorResult, Run, result_keys
from sae_core.study.runner import reviewed
from sae_core.survey.indicators import Indicator

DEFAULT_CV = 0.2
SIZE_COLUMNS = ["assumed_value", "n_more", "n_fresh", "n_fresh_lower", "n_fresh_upper"]
_FEWEST_ROWS = 2


@dataclass(frozen=True, kw_only=True, eq=False)
class Sizing:
    """What the sample sizes follow from. Totals are planned per person."""

    indicator: Indicator
    samples: pd.DataFrame
    values: pd.DataFrame  # the `estimate` that is assumed for each area, with its `lower` and `upper`
    values_from: EstimatorResult | None
    pooled: pd.DataFrame  # each area's `factor`, with its `se`
    models: dict[str, pd.DataFrame]  # as `values`, with the `mse` and whether the model `used` the area's sample
    fewest_rows: int

    def sizes(self, name: str, cv: float) -> pd.DataFrame:
        """Each area's rows needed to reach the CV, under the named model or else the direct estimator."""
        columns = {"assumed_value": self._values(name)["estimate"], "n_more": self._more(name, cv)}
        if name not in self.models:
            needed, *ends = (self._needed(name, cv, end) for end in ("estimate", "lower", "upper"))
            columns |= {"n_fresh": needed, "n_fresh_lower": np.minimum(*ends), "n_fresh_upper": np.maximum(*ends)}
        return pd.DataFrame(columns)

    def total_more(self, name: str, cv: float) -> tuple[float, float, float]:
        """The rows to add in all, and a rough 95% range: from the pooled factor, and from each area's own value."""
        more = self._more(name, cv)
        by_value = pd.DataFrame({end: self._more(name, cv, end) - more for end in ("lower", "upper")})
        down, up = (float(self._more(name, cv, errors=k).sum() - more.sum()) for k in (-NORMAL_95, NORMAL_95))
        below = np.sqrt(down**2 + (by_value.min(axis=1).clip(upper=0) ** 2).sum())
        above = np.sqrt(up**2 + (by_value.max(axis=1).clip(lower=0) ** 2).sum())
        return float(more.sum()), float(max(more.sum() - below, 0)), float(more.sum() + above)

    def _values(self, name: str) -> pd.DataFrame:
        """A symmetric interval may reach 0, where any CV takes a census, so its lower end is one on the log scale."""
        values = self.models.get(name, self.values)
        mirrored = (values["estimate"] ** 2 / values["upper"]).where(values["estimate"] > 0)
        return values.assign(
            lower=np.fmax(values["lower"], mirrored), upper=values["upper"].clip(*self.indicator.bounds)
        )

    def _more(self, name: str, cv: float, end: str = "estimate", errors: float = 0.0) -> pd.Series:
        return np.ceil((self._needed(name, cv, end, errors) - self.samples["n"]).clip(lower=0).round(6))

    def _needed(self, name: str, cv: float, end: str = "estimate", errors: float = 0.0) -> pd.Series:
        """At one `end` of the assumed values, with the pooled factor moved by so many standard errors."""
        table, n, rows = self._values(name), self.samples["n"], self.samples["rows"]
        factor = (self.pooled["factor"] + errors * self.pooled["se"]).clip(lower=0)
        of_a_row, precision = factor * spread(table[end], self.indicator), 1 / (cv * table[end]) ** 2

        def rows_for(wanted: pd.Series) -> pd.Series:
            needed = np.ceil((1 / (1 / (wanted * of_a_row) + 1 / rows)).round(6))
            return needed.where(np.isfinite(needed))  # short of a census, no sample gives a value of 0 a CV

        if name not in self.models:
            return rows_for(precision).clip(lower=self.fewest_rows).clip(upper=rows)
        # In a best linear predictor precisions add up, so new rows add what they would add to a direct estimate.
        mse = table["mse"] * spread(table[end], self.indicator) / spread(table["estimate"], self.indicator)
        lacking, own = precision - 1 / mse, 1 / (of_a_row * (1 / n.where(table["used"], 0.0) - 1 / rows))
        return rows_for(np.minimum(own + lacking, precision)).mask(lacking <= 0, n)


@dataclass(frozen=True, kw_only=True, eq=False)
class Planner:
    """The precision and the needed sample of one indicator, group and period, at every level.

    Building it is slow, and trying another CV is quick.
    """

    indicator: Indicator
    results: list[EstimatorResult]  # the direct estimator first, each at every level that it can give
    levels: list[str]
    sizing: Sizing | None
    why_no_sizes: Message | None

    @property
    def sized(self) -> list[EstimatorResult]:
        """The direct estimator, and the models that have an MSE and learn from an area's own sample."""
        sizing = self.sizing
        return [self.results[0], *(each for each in self.results if each.name in sizing.models)] if sizing else []

    def table(self, cv: float) -> pd.DataFrame:
        """One row for each estimator and unit of each level, also where the unit has no estimate."""
        parts = []
        for result in self.results:
            for level in (level for level in self.levels if self.indicator.name in result.levels.get(level, {})):
                table = _units(result, self.indicator, level)
                table = table.assign(target_cv=cv, meets_cv=table["cv"] <= cv)
                if self.sizing and level == AREA and result in self.sized:
                    table = table.join(self.sizing.sizes(result.name, cv))
                parts.append(table.reset_index().assign(**result_keys(result, self.indicator.name, level)))
        whole = pd.concat(parts, ignore_index=True)
        return whole.reindex(columns=whole.columns.union(SIZE_COLUMNS, sort=False))


def level_support(table: pd.DataFrame) -> pd.DataFrame:
    """Count, by estimator and level of `Planner.table`, the `units`, those that meet the CV and the reliable ones."""
    counted = table.assign(units=1, reliable=table["quality"] == "publish", with_cv=table["cv"].notna())
    return counted.groupby(["estimator", "level"], sort=False)[["units", "meets_cv", "reliable", "with_cv"]].sum()


def finest_level(support: pd.DataFrame) -> str | None:
    """Molina's limit, from one estimator's rows of `level_support`: every unit meets the CV, there and above."""
    finest = None
    for level in reversed(support.index):
        if support["meets_cv"][level] < support["units"][level]:
            break
        finest = level
    return finest


def planner(part: Run, indicator: Indicator) -> Planner:
    """Build an indicator's `Planner`. `part` is the run of one group and period."""
    results = [result for result in with_direct_first(part) if indicator.name in result.tables]
    data = results[0].data
    levels = [key for key in LEVEL_TITLES if key in (AREA, NATIONAL) or 1 < data.units(key).nunique() < len(data.codes)]
    results = [_at_levels(part, result, indicator, levels) for result in results]
    sizing, why_not = None, None
    try:
        sizing = _sizing(data, indicator, results[1:], max(part.study.settings.quality.min_n, _FEWEST_ROWS))
    except InputError as error:
        why_not = error.message
    return Planner(indicator=indicator, results=results, levels=levels, sizing=sizing, why_no_sizes=why_not)


def tidy(run: Run, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join the planners' tables into the exported one, with the keys that the study asks for."""
    keys = ["estimator", "indicator", *(key for key in run.keys if key != "level"), "level", "area", "name"]
    table = pd.concat(tables, ignore_index=True)[[*keys, "n", "cv", "quality", "target_cv", "meets_cv", *SIZE_COLUMNS]]
    return table.assign(**{column: table[column].round().astype("Int64") for column in ("n", *SIZE_COLUMNS[1:])})


def _at_levels(part: Run, result: EstimatorResult, indicator: Indicator, levels: list[str]) -> EstimatorResult:
    """A model's Gini and its like would need a new bootstrap at each level, so they keep the run's levels."""
    if set(levels) <= set(result.levels) or not (indicator.is_additive or result.output.at_level):
        return result
    output = replace(result.output, tables={indicator.name: result.output.tables[indicator.name]})
    bare = replace(part.study, settings=part.study.settings.model_copy(update={"levels": []}))
    alone = replace(part, study=bare, estimators=[replace(result, output=output)])
    with suppress(InputError):  # without populations, nothing adds up
        return reviewed(alone, bare.settings.model_copy(update={"levels": levels[1:]})).estimators[0]
    return result


def _units(result: EstimatorResult, indicator: Indicator, level: str) -> pd.DataFrame:
    data, labels = result.data, result.data.units(level)
    codes = pd.Index(labels.dropna().unique(), name="area")
    rows = data.sample["n"].groupby(labels).sum(min_count=1).reindex(codes, fill_value=0)
    names = data.names if level == AREA else "Total" if level == NATIONAL else codes
    return result.levels[level][indicator.name][["cv", "quality"]].reindex(codes).assign(name=names, n=rows)


def _sizing(data: StudyData, wanted: Indicator, others: list[EstimatorResult], fewest_rows: int) -> Sizing:
    indicator = data.per_person(wanted)
    samples = area_samples(data, indicator)
    learning = [result for result in others if (result.tables[wanted.name]["source"] == "model").any()]
    tables = {result.name: _per_person(result, wanted, indicator) for result in learning}
    source = next(iter(learning), None)
    values = shrunk_direct(samples, indicator)
    if source:
        values = values.mask(tables[source.name]["estimate"].notna(), tables[source.name][values.columns], axis="index")
    return Sizing(
        indicator=indicator,
        samples=samples,
        values=values,
        values_from=source,
        pooled=pooled_factors(samples, values["estimate"], indicator),
        models={name: table for name, table in tables.items() if table["mse"].notna().any()},
        fewest_rows=fewest_rows,
    )


def _per_person(result: EstimatorResult, wanted: Indicator, indicator: Indicator) -> pd.DataFrame:
    table = result.tables[wanted.name].reindex(result.data.codes)
    people = result.output.people(result.data, wanted).reindex(table.index)
    scale = people.where(people > 0) if wanted.is_total and not indicator.is_total else 1.0
    scaled = table[["estimate", "lower", "upper"]].div(scale, axis="index")
    return scaled.assign(mse=table["mse"] / scale**2, used=table["source"] == "model")
