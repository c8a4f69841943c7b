"""What a run produces, and its form as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from sae_core.diagnostics.aggregate import Aggregate
from sae_core.language import Message, msg
from sae_core.problems import Notice, without_repeats
from sae_core.study.checks.notices import over_groups
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA, LEVEL_TITLES
from sae_core.study.inputs.periods import over_periods
from sae_core.study.methods import estimator_title
from sae_core.study.methods.base import EstimatorOptions, MethodOutput, ModelReport
from sae_core.study.schema import Study
from sae_core.survey.indicators import Indicator
from sae_core.unit_level.mixture import PROBABILITY

SIMULATED = msg("Simulated data: these numbers describe no real place.")
_DOUBTS = ("rough_mse", "mse_before_benchmarking", "many_candidates", "holdout_disagrees")
SOURCE_TITLES = {"direct": msg("Own sample"), "model": msg("Sample and model"), "synthetic": msg("Model only")}
ESTIMATE_COLUMNS = [
    *("estimator", "indicator", "area", "name", "estimate", "mse", "cv", "lower", "upper", "n", "source", "quality"),
    *("df", "deff", "n_eff", "cases", "log_cv"),
]
# Present only where a step of the study gives them.
STEP_COLUMNS = ["excluded", "direct_weight", "benchmark_factor", "mse_stage"]
DIAGNOSTIC_COLUMNS = ["estimator", "indicator", "area", "gamma", "residual", "area_effect", "cooks_distance"]


@dataclass(frozen=True, kw_only=True, eq=False)
class EstimatorResult:
    options: EstimatorOptions
    data: StudyData  # of its period and group
    output: MethodOutput
    levels: Mapping[str, Mapping[str, pd.DataFrame]]  # by level and indicator, with every column of the estimates
    aggregates: Mapping[str, Aggregate]
    remarks: Mapping[str, list[Notice]]  # by indicator

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        return self.levels[AREA]

    @property
    def name(self) -> str:
        return self.options.name

    @property
    def title(self) -> Message:
        return estimator_title(self.name, self.options.method)

    def caveats(self, indicator: str) -> list[Message]:
        """What must be said wherever this indicator's precision is shown."""
        return [notice.message for notice in self.notices(indicator) if notice.code in _DOUBTS]

    def model_for(self, indicator: str) -> ModelReport | None:
        return next((model for model in self.output.models if indicator in model.indicators), None)

    def notices(self, *indicators: str) -> list[Notice]:
        """Those that bear on the indicators, or on any."""
        wanted = indicators or tuple(self.tables)
        found = [notice for name in wanted for notice in self.remarks.get(name, [])]
        found += [
            notice for model in self.output.models if set(wanted) & set(model.indicators) for notice in model.notices
        ]
        return without_repeats(found + self.output.notices)


def result_of(results: Sequence[EstimatorResult], part: StudyData) -> EstimatorResult:
    """The first result for this group and period."""
    return next(each for each in results if (each.data.group, each.data.period) == (part.group, part.period))


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    study: Study
    data: StudyData
    estimators: list[EstimatorResult]  # one for each estimator, period and group
    data_notices: list[Notice]
    pending: frozenset[str] = frozenset()  # in a first look, the estimators whose errors are still to come

    @property
    def settled_study(self) -> Study:
        """The study with every automatic choice written out, so that it keeps its numbers."""
        settled = []
        for options in self.study.estimators:
            first, *others = (result.output.settled for result in self.estimators if result.name == options.name)
            # A study has one value for all groups and periods, so a choice on which they differ stays automatic.
            differing = {
                key: getattr(options, key) for key, value in first if any(getattr(o, key) != value for o in others)
            }
            settled.append(first.model_copy(update=differing))
        return replace(self.study, estimators=tuple(settled))

    def of_part(self, group: str | None, period: str | None = None) -> "Run":
        """Without a period, the group's results in all of them."""
        data = self.data if period is None else self.data.periods[period]
        results = [r for r in self.estimators if r.data.group == group and period in (None, r.data.period)]
        own = data if group is None or data.periods else data.groups[group]
        return replace(self, data=own, estimators=results)

    def indicator(self, name: str) -> Indicator:
        return next(indicator for indicator in self.data.indicators if indicator.name == name)

    def notices(self) -> list[Notice]:
        """The data's and each estimator's, the gravest first. Mere notes are those of the latest period."""
        latest = self.estimators[-1].data.period
        found: dict[str, list[tuple[StudyData, list[Notice]]]] = {}
        for result in self.estimators:
            kept = [each for each in result.notices() if each.level != "info" or result.data.period == latest]
            found.setdefault(result.name, []).append((result.data, kept))
        last = {result.name: result for result in self.estimators}
        # What several estimators have in common is said once, after all their titles.
        shared: dict[str, tuple[Notice, list[Message]]] = {}
        for name, own in found.items():
            for notice in over_periods(
                over_groups(last[name].options, own, titled=bool(self.data.groups)), len(self.data.periods)
            ):
                shared.setdefault(str(notice), (notice, []))[1].append(last[name].title)
        labelled = [notice.within(of[0] if len(of) == 1 else of) for notice, of in shared.values()]
        return sorted(
            labelled + self.data_notices, key=lambda notice: ("serious", "warning", "info").index(notice.level)
        )

    @property
    def levels(self) -> list[str]:
        """The larger areas: those that the study lists, and those that a method always gives."""
        own = {level for result in self.estimators for level in result.output.own_levels}
        return [level for level in LEVEL_TITLES if level != AREA and level in {*self.study.settings.levels, *own}]

    @property
    def keys(self) -> list[str]:
        """The further keys of the tables, which the study asks for."""
        part = self.estimators[0].data
        wanted = {"level": self.levels, "line": self.data.has_several_lines, "group": part.group, "period": part.period}
        return [key for key, present in wanted.items() if present]

    @cached_property
    def estimates(self) -> pd.DataFrame:
        parts = [
            table.reset_index().assign(**result_keys(result, indicator, level))
            for result in self.estimators
            for level, tables in result.levels.items()
            for indicator, table in tables.items()
        ]
        table = pd.concat(parts, ignore_index=True)
        table = table[[*ESTIMATE_COLUMNS, *self.keys, *(column for column in STEP_COLUMNS if column in table)]]
        return table.assign(**{column: table[column].round().astype("Int64") for column in ("n", "df", "cases")})

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        columns = [*DIAGNOSTIC_COLUMNS, *self.keys]
        parts = [
            model.summary.areas.rename_axis("area").reset_index().assign(**result_keys(result, indicator, AREA))
            for result in self.estimators
            for model in result.output.models
            for indicator in model.indicators
        ]
        if not parts:
            return pd.DataFrame(columns=columns)
        table = pd.concat(parts, ignore_index=True)
        return table[[*columns, *sorted(column for column in table if column.startswith(PROBABILITY))]]


def result_keys(result: EstimatorResult, indicator: str, level: str) -> dict[str, str | None]:
    return {
        "estimator": result.name,
        **result.data.indicator_keys(indicator),
        "level": level,
        "group": result.data.group,
        "period": result.data.period,
    }
