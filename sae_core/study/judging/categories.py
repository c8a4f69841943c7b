"""The samples behind a model's categories. A category's coefficient passes its sample on to every area in it."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from sae_core.study.inputs.data import StudyData
from sae_core.study.methods import METHODS
from sae_core.study.methods.base import MethodOutput
from sae_core.survey.indicators import Indicator
from sae_core.tables.labels import category


@dataclass(frozen=True, eq=False)
class Categories:
    """The factors in one indicator's model."""

    data: StudyData
    output: MethodOutput
    indicator: Indicator

    @property
    def factors(self) -> list[str]:
        """Those that have coefficients: a selection may have dropped others."""
        listed = getattr(self.output.settled, "factors", [])
        models = [model for model in self.output.models if self.indicator.name in model.indicators]
        terms = [term for model in models for term in model.summary.coefficients["term"]]
        return [column for column in listed if not models or any(f"{column}=" in term for term in terms)]

    def households(self, column: str) -> pd.Series:
        """The sampled households in each category that has some."""
        if pooled := self._of_all_groups:
            return pooled.households(column)
        rows = self._of_rows(column)
        if rows is not None and (not self._is_of_areas(column) or _varies(rows["label"], rows["area"])):
            found = rows.groupby("label", observed=True)["household"].nunique()
        else:
            found = self._in_areas.groupby(self._of_areas(column)).sum()
        return found[found > 0]

    def fewest_households(self, below: int) -> pd.Series:
        """For each area that lies in a category with fewer households than `below`, the fewest in any such."""
        found = [pd.Series(float("nan"), self.data.codes)]
        for column in self.factors:
            households = self.households(column)
            if (households < below).any():
                found.append(self._of_areas(column).map(households[households < below].to_dict()).astype(float))
        return pd.concat(found, axis=1).min(axis=1).dropna()

    def telling_covariates(self, below: int) -> list[str]:
        """The numeric covariates that have one value in all but fewer households than `below`, as a rare 0/1 does."""
        if pooled := self._of_all_groups:
            return pooled.telling_covariates(below)
        listed = getattr(self.output.settled, "covariates", [])
        return [column for column in listed if any(0 < count < below for count in self._off_the_mode(column))]

    @property
    def _of_all_groups(self) -> "Categories | None":
        """Where the groups share their coefficients, all of their samples stand behind each."""
        domains = self.output.domains
        if domains is None or domains is self.data:
            return None
        return Categories(domains, self.output, self.data.per_person(self.indicator))

    def _off_the_mode(self, column: str) -> Iterator[float]:
        """The households without the column's commonest value, in each table that has it."""
        survey, areas = self.data.survey, self.data.areas
        if survey and survey.table.has(column) and self.data.census and self.data.census.census.has(column):
            values = pd.Series(survey.table.numbers(column))[survey.in_scope].dropna()
            yield pd.Series(survey.households)[values.index][~values.isin(values.mode()[:1])].nunique()
        elif areas and areas.has(column):
            households = self._in_areas.groupby(self.data.area_covariate(column)).sum()
            yield households.sum() - households.max()

    @property
    def in_regions(self) -> pd.Series:
        """The sampled households in each region."""
        return self._in_areas.groupby(self.data.regions).sum()

    @property
    def _in_areas(self) -> pd.Series:
        direct = self.data.direct(self.indicator).reindex(columns=["households", "n"])
        return direct["households"].fillna(direct["n"])

    @property
    def tell_people_apart(self) -> bool:
        """Whether any covariate or factor differs between the sampled people of one area."""
        survey, options = self.data.survey, self.output.settled
        if survey is None:
            return False
        columns = filter(survey.table.has, METHODS[options.method].covariates_used(self.data, options))
        values = (survey.table.table.frame[survey.table.table.column(column)] for column in columns)
        return any(_varies(each[survey.in_scope], survey.area[survey.in_scope]) for each in values)

    def _is_of_areas(self, column: str) -> bool:
        return self.data.is_implied_region(column) or bool(self.data.areas and self.data.areas.has(column))

    def _of_rows(self, column: str) -> pd.DataFrame | None:
        """Each sampled row's `label`, `area` and `household`, if the survey and the census both have the factor."""
        survey, census = self.data.survey, self.data.census
        if not (survey and census and survey.table.has(column) and census.census.has(column)):
            return None
        rows = {"label": survey.table.factor(column).array, "area": survey.area.array, "household": survey.households}
        return pd.DataFrame(rows)[survey.in_scope]

    def _of_areas(self, column: str) -> pd.Series:
        """Each area's category. A factor that tells an area's people apart gives none."""
        data = self.data
        if self._is_of_areas(column):
            return data.area_factor(column).astype(object)
        rows = self._of_rows(column)
        if rows is None or data.census is None or _varies(rows["label"], rows["area"]):
            return pd.Series(None, data.codes, object)
        commonest = data.census.by_area([column]).sort_values("people").groupby("area")["k1"].last()
        return commonest.map(category).reindex(data.codes)


def _varies(values: pd.Series, areas: pd.Series) -> bool:
    return bool((values.groupby(areas.array, observed=True).nunique() > 1).any())
