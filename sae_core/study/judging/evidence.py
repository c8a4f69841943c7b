"""What each figure rests on. A thin sample stays flagged, whatever passes it on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA
from sae_core.study.judging.categories import Categories
from sae_core.study.methods.base import EstimatorOptions, MethodOutput
from sae_core.survey.direct import counted_households
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import SAMPLE_MEASURES, QualityRule, at_best, worst

# A figure that takes this much from a sample or a smaller area is judged as that is.
NEARLY_ALL = 0.9
# One that takes this much from something flagged is at best marked for caution.
HALF = 0.5
# The part of a larger area that may be extrapolated or held at the edge of the range.
_MOST_ABSURD = 0.25


@dataclass(frozen=True, eq=False)
class Evidence:
    """The samples behind one indicator of a method's output, at any level."""

    data: StudyData
    options: EstimatorOptions
    output: MethodOutput
    indicator: Indicator
    rule: QualityRule

    def verdicts(self, level: str) -> pd.Series:
        """The best verdict that the evidence allows each of the level's units."""
        if level == AREA:
            return worst(self._of_areas, self._of_absurd_areas)
        if self.output.at_level and self.indicator.name not in self.output.benchmarks:  # estimated anew
            return self._of_absurd_parts(level, self._flags["extrapolated"])
        return worst(
            self._of_own_sample(level),
            self._passed_on(level, AREA, worst(self._of_areas, self._of_absurd_areas)),
            self._of_benchmarks(level),
            self._of_categories(level),
            self._of_absurd_parts(level, self._of_absurd_areas != "publish"),
        )

    def households(self, level: str) -> pd.Series:
        """The households in each sampled unit; for ready-made estimates, their sample sizes where known."""
        units = self.data.units(level)
        households = self._sampled_households.groupby(units).sum(min_count=1)
        if level == AREA or "kish" not in self._direct:
            return households
        weight = self._direct["weight"]
        kish = weight.groupby(units).sum() ** 2 / (weight**2 / self._direct["kish"]).groupby(units).sum()
        return pd.Series(counted_households(households, kish.reindex(households.index)), households.index)

    def confidential(self, level: str) -> pd.Series:
        """Whether a unit's figure would let a reader work out the values of fewer households than the rule allows."""
        own, households = self._own_weight(level), self.households(level)
        households = households.reindex(own.index)
        few = (households > 0) & (households < self.rule.min_households)
        if (order := self.indicator.quantile_order) is not None:
            # A sample's quantile is one household's value, and an extreme one points to that household.
            few |= (own >= NEARLY_ALL) & (households * min(order, 1 - order) < self.rule.min_households - 1e-9)
        # An area-level blend can be undone with the report's coefficients, however little the sample weighs.
        # A model of people cannot, if that takes the households' own covariates.
        exposed = few & (own > 0)
        if exposed.any() and self._models_people and self._categories.tell_people_apart:
            # A sample that stands alone at the end of a covariate's range is fitted closely.
            exposed &= (own >= HALF) | (self._share_of(level, self._flags["extrapolated"]) > HALF)
        if self._borrows(level):
            exposed |= self._share_of(level, self._in_category < self.rule.min_households) >= NEARLY_ALL
        for above, direct in self._surveyed_benchmarks.items():
            of_everyone = above == self.options.benchmark_also and self.data.group is not None
            behind = direct["households"] if of_everyone else self.households(above).reindex(direct.index)
            thin = behind < self.rule.min_households
            exposed |= self._passed_on(level, above, at_best("suppress", thin)) == "suppress"
        return exposed

    @property
    def _areas(self) -> pd.DataFrame:
        return self.output.tables[self.indicator.name]

    @property
    def _models_people(self) -> bool:
        return any(model.summary.units is not None or model.summary.sigma2_e for model in self.output.models)

    @cached_property
    def _direct(self) -> pd.DataFrame:
        return self.data.direct(self.indicator)

    @cached_property
    def _sampled_households(self) -> pd.Series:
        counts = self._direct.reindex(columns=["households", "n"])
        return counts["households"].fillna(counts["n"])

    @cached_property
    def _people(self) -> pd.Series:
        people = self.output.people(self.data, self.indicator).reindex(self._areas.index).astype(float)
        return people.fillna(0.0) if people.notna().any() else pd.Series(1.0, people.index)

    def _units(self, level: str) -> pd.Series:
        return self.data.units(level).reindex(self._areas.index)

    def _shares(self, level: str) -> pd.Series:
        """Each area's part in its unit. The areas of a unit with no people count alike."""
        units = self._units(level)
        whole = self._people.groupby(units).transform("sum")
        return (self._people / whole).where(whole > 0, 1 / units.groupby(units).transform("size"))

    def _share_of(self, level: str, chosen: pd.Series) -> pd.Series:
        """The part of each unit that the chosen areas make up."""
        return (self._shares(level) * chosen).groupby(self._units(level)).sum()

    @cached_property
    def _own_weights(self) -> pd.Series:
        """How much of each area's figure is its own sample's."""
        areas = self._areas
        weights = areas.get("direct_weight", pd.Series(np.nan, areas.index))
        models = [model.summary.areas for model in self.output.models if self.indicator.name in model.indicators]
        if gammas := [each["gamma"] for each in models if "gamma" in each]:
            weights = weights.fillna(pd.concat(gammas).groupby(level=0).mean())
        return weights.fillna(HALF).mask(areas["source"] == "direct", 1.0).mask(areas["source"] == "synthetic", 0.0)

    def _own_weight(self, level: str) -> pd.Series:
        if level == AREA:
            return self._own_weights
        return (self._own_weights * self._shares(level)).groupby(self._units(level)).sum()

    def _survey_at(self, level: str) -> pd.DataFrame:
        """The direct estimates of a level's units, from the areas that have an estimate."""
        if level == AREA:
            return self._direct
        if self.data.survey is None:
            return self.households(level).to_frame("households")
        return self.data.survey.estimate(self.indicator, self.data.survey.area.map(self._units(level).to_dict()))

    def _of_sample(self, direct: pd.DataFrame) -> pd.Series:
        sample = direct.reindex(columns=[*SAMPLE_MEASURES, "variance"])
        one_psu = sample["variance"].isna() & (sample["df"] <= 0)
        return self.rule.sample_verdicts(sample).mask(one_psu, "suppress")

    def _of_own_sample(self, level: str) -> pd.Series:
        own = self._own_weight(level)
        households = self.households(level).reindex(own.index)
        found = at_best("caution", (own >= HALF) & (households < self.rule.min_n))
        if not (own >= NEARLY_ALL).any():
            return found
        direct = self._survey_at(level).reindex(own.index[own >= NEARLY_ALL])
        if self._models_people and "df" in direct:
            # Such a model's error does not rest on the area's own variance, so it needs no more than a second PSU.
            found, direct = worst(found, at_best("caution", direct["df"] <= 0)), direct.drop(columns="df")
        return worst(found, self._of_sample(direct))

    @cached_property
    def _of_areas(self) -> pd.Series:
        return worst(self._of_own_sample(AREA), self._of_benchmarks(AREA), self._of_categories(AREA))

    @cached_property
    def _surveyed_benchmarks(self) -> dict[str, pd.DataFrame]:
        """By level, the direct estimates that the areas were made to add up to."""
        name, found = self.indicator.name, dict[str, pd.DataFrame]()
        levels: list[tuple[str, pd.DataFrame | None, pd.DataFrame | None]]
        levels = [(self.options.benchmark, self.output.benchmarks.get(name), None)]
        if second := self.output.second.get(name):
            levels.append((self.options.benchmark_also, second.report, second.survey if self.data.group else None))
        for level, report, of_everyone in levels:
            if report is not None and not report["given"].all():
                direct = self._survey_at(level) if of_everyone is None else of_everyone
                found[level] = direct[direct.index.isin(report.index[~report["given"].astype(bool)])]
        return found

    def _of_benchmarks(self, level: str) -> pd.Series:
        """Every area moves with its benchmark, and so rests on that one's sample."""
        found = []
        for above, direct in self._surveyed_benchmarks.items():
            found.append(self._passed_on(level, above, self._of_sample(direct)))
            if level == AREA and self.data.survey and (above == self.options.benchmark or self.data.group is None):
                # An area that is nearly all of its benchmark has the survey's error, whatever the model's MSE says.
                whole = self._units(above).map(self.rule.direct_verdicts(direct, self.indicator))
                found.append(whole[self._shares(above) >= NEARLY_ALL])
        return worst(*found) if found else pd.Series([], dtype=object)

    @property
    def _categories(self) -> Categories:
        return Categories(self.data, self.output, self.indicator)

    @cached_property
    def _in_category(self) -> pd.Series:
        """The households behind each area's thinnest category; missing where all have enough."""
        least = max(self.rule.min_n, self.rule.min_households)
        return self._categories.fewest_households(least).reindex(self._areas.index)

    def _borrows(self, level: str) -> bool:
        """Whether some of the level's figures come from a thin category."""
        anew = level != AREA and self.output.at_level and self.indicator.name not in self.output.benchmarks
        return not anew and bool(self._in_category.notna().any())

    def _of_categories(self, level: str) -> pd.Series:
        """A coefficient makes its category's areas agree with their sample, as a benchmark does."""
        if not self._borrows(level):
            return pd.Series([], dtype=object)
        share = self._share_of(level, self._in_category.notna())
        return worst(at_best("caution", share > HALF), at_best("suppress", share >= NEARLY_ALL))

    def _passed_on(self, level: str, source: str, verdicts: pd.Series) -> pd.Series:
        """What the level's units inherit from any one unit of the `source` level that makes up most of them."""
        units, parts = self._units(level), self._units(source)
        labels = pd.Index(units.dropna().unique())
        if (verdicts == "publish").all():
            return pd.Series("publish", labels)
        shares, inherited = self._shares(level).groupby([units, parts]).transform("sum"), parts.map(verdicts)
        caution = ((shares > HALF) & inherited.isin(["caution", "suppress"])).groupby(units).any()
        suppress = ((shares >= NEARLY_ALL) & (inherited == "suppress")).groupby(units).any()
        return worst(at_best("caution", caution), at_best("suppress", suppress))

    @cached_property
    def _flags(self) -> pd.DataFrame:
        return self._areas.reindex(columns=["extrapolated", "out_of_range"]).eq(True)

    def _of_absurd_parts(self, level: str, absurd: pd.Series) -> pd.Series:
        """A small area with a huge value can make up much of a larger one."""
        units = self._units(level)
        if not absurd.any():
            return pd.Series([], dtype=object)
        value = self._areas["estimate"].abs() * (1.0 if self.indicator.is_total else self._people)
        of_value = (value * absurd).groupby(units).sum() / value.groupby(units).sum()
        of_people = self._share_of(level, absurd)
        return at_best("caution", np.fmax(of_value, of_people) >= _MOST_ABSURD)

    @cached_property
    def _of_absurd_areas(self) -> pd.Series:
        """An extrapolated figure, or one that was held at the edge of its range, is not reliable."""
        flags = self._flags
        unsampled = ~self._areas.index.isin(self._direct.index) & (self._areas["source"] == "synthetic")
        doubtful = flags.any(axis=1) | is_at_edge(self._areas["estimate"], self.indicator)
        return worst(at_best("caution", doubtful), at_best("suppress", flags["extrapolated"] & unsampled))


def is_at_edge(estimate: pd.Series, indicator: Indicator) -> pd.Series:
    """Return which estimates lie at or beyond an end of the indicator's range."""
    least, most = indicator.bounds
    return (estimate <= least) | (estimate >= most)
