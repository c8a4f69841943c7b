"""What a run produces, and its form as tables and JSON."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from sae_core.diagnostics.aggregate import Aggregate
from sae_core.diagnostics.dependence import MSE_TOO_SMALL
from sae_core.language import Message, msg
from sae_core.problems import Notice, without_repeats
from sae_core.study.data import StudyData
from sae_core.study.methods import estimator_title
from sae_core.study.methods.base import EstimatorOptions, MethodOutput, ModelReport
from sae_core.study.schema import Study
from sae_core.study.sections import FORMAT
from sae_core.survey.indicators import Indicator

SIMULATED = msg("Simulated data: these numbers describe no real place.")
UNDERSTATED = msg("Less precise than it looks: this model ignores the sample's clusters.")
ESTIMATE_COLUMNS = [
    *("estimator", "indicator", "area", "name", "estimate", "mse", "cv", "lower", "upper", "n", "source", "quality"),
    *("df", "deff", "n_eff"),
]
DIAGNOSTIC_COLUMNS = ["estimator", "indicator", "area", "gamma", "residual", "area_effect", "cooks_distance"]


@dataclass(frozen=True, kw_only=True, eq=False)
class EstimatorResult:
    options: EstimatorOptions
    output: MethodOutput
    tables: Mapping[str, pd.DataFrame]  # by indicator, with every column of the estimates
    aggregates: Mapping[str, Aggregate]
    remarks: Mapping[str, list[Notice]]  # by indicator

    @property
    def name(self) -> str:
        return self.options.name

    @property
    def title(self) -> Message:
        return estimator_title(self.name, self.options.method)

    @property
    def understates_error(self) -> bool:
        return any(notice.code in MSE_TOO_SMALL for notice in self.output.notices)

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


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    study: Study
    data: StudyData
    estimators: list[EstimatorResult]
    data_notices: list[Notice]

    @property
    def settled_study(self) -> Study:
        """The study with every automatic choice written out, so that it keeps its numbers."""
        return replace(self.study, estimators=tuple(result.output.settled for result in self.estimators))

    def titled(self, title: str) -> "Run":
        return replace(self, study=self.study.titled(title))

    def indicator(self, name: str) -> Indicator:
        return next(indicator for indicator in self.data.indicators if indicator.name == name)

    def notices(self) -> list[Notice]:
        """The data's and each estimator's, the gravest first."""
        labelled = [
            replace(notice, message=Message("{place}: {text}", {"place": result.title, "text": notice.message}))
            for result in self.estimators
            for notice in result.notices()
        ]
        return sorted(
            labelled + self.data_notices, key=lambda notice: ("serious", "warning", "info").index(notice.level)
        )

    @cached_property
    def estimates(self) -> pd.DataFrame:
        parts = [
            table.reset_index().assign(estimator=result.name, indicator=indicator)
            for result in self.estimators
            for indicator, table in result.tables.items()
        ]
        table = pd.concat(parts, ignore_index=True)[ESTIMATE_COLUMNS]
        return table.assign(n=table["n"].round().astype("Int64"), df=table["df"].astype("Int64"))

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        parts = [
            model.summary.areas.rename_axis("area").reset_index().assign(estimator=result.name, indicator=indicator)
            for result in self.estimators
            for model in result.output.models
            for indicator in model.indicators
        ]
        return (
            pd.concat(parts, ignore_index=True)[DIAGNOSTIC_COLUMNS]
            if parts
            else pd.DataFrame(columns=DIAGNOSTIC_COLUMNS)
        )

    def models_document(self) -> dict[str, Any]:
        models = [entry for result in self.estimators for entry in _model_entries(result)]
        return {"format": FORMAT, "models": _finite(models)}


def _model_entries(result: EstimatorResult) -> Iterator[dict[str, Any]]:
    for model in result.output.models:
        summary = model.summary
        serves_all = summary.sigma2_e is not None and len(result.output.models) == 1
        for served in [model.indicators] if serves_all else [[name] for name in model.indicators]:
            yield {
                "estimator": result.name,
                "indicator": None if serves_all else served[0],
                "method": result.options.method,
                "converged": summary.converged,
                "coefficients": summary.coefficients[["term", "estimate", "se"]].to_dict("records"),
                "sigma2_u": summary.sigma2_u,
                **({} if summary.sigma2_e is None else {"sigma2_e": summary.sigma2_e}),
                **model.choices,
                **model.details,
                "measures": dict(summary.measures),
                "aggregates": {
                    name: {**asdict(found), "agrees": found.agrees}
                    for name, found in result.aggregates.items()
                    if name in served
                },
                "trials": {
                    name: [asdict(trial) for trial in model.trials[name]] for name in served if name in model.trials
                },
                "warnings": [str(notice) for notice in result.notices(*served) if notice.level != "info"],
            }


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_finite(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
