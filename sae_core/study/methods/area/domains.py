"""One area model for all groups: each area of each group is a domain, and the domains are fitted as areas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sae_core.area_level.inputs import require_areas
from sae_core.arrays import Flags
from sae_core.modelling.draws import Draws
from sae_core.problems import InputError
from sae_core.study.inputs.areas import AreaPart, AreasData
from sae_core.study.inputs.covariates import area_columns, complete_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA, NATIONAL, PROVINCE, REGION, Geography
from sae_core.study.inputs.groups import survey_of_groups
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.study.methods.area.shares import Shares
from sae_core.study.methods.base import AreaSteps, EstimatorOptions, MethodOutput, ModelReport, SamplingCovariances
from sae_core.study.methods.leave_out import left_out_areas
from sae_core.study.spec.sections import AreasSpec
from sae_core.tables.table import Table

_OWN_KEYS = ("factors", "forced", "leave_out")  # the options that are rewritten for the domains


@dataclass(frozen=True, eq=False)
class _DomainGeography(Geography):
    roles: pd.DataFrame = field(default_factory=pd.DataFrame)  # each domain's name, province and region

    def described(self, role: str, codes: pd.Index) -> pd.Series:
        return super().described(role, codes) if role in (AREA, NATIONAL) else self.roles[role].reindex(codes)


@dataclass(frozen=True, eq=False)
class Domains:
    """The groups of one period as a study without groups, whose areas are the domains."""

    parts: Sequence[StudyData]
    given: EstimatorOptions

    @cached_property
    def data(self) -> StudyData:
        """The domains' survey, covariates and populations. A further factor tells the groups apart."""
        first, survey = self.parts[0], survey_of_groups(self.parts)
        frame = self._stacked(lambda part: self._covariates(part).assign(**{self._group_column: part.group}))
        codes = pd.Series(frame.index, dtype="category")
        name = first.areas.parts[0].table.name if first.areas else survey.table.name
        table = Table(name=name, frame=frame.reset_index(drop=True), has_row_numbers=False)
        spec = AreasSpec(file=name, area="", region=first.areas.spec.region if first.areas else None)
        areas = AreasData([AreaPart(PreparedTable(table, codes, np.ones(len(codes), dtype=bool)), codes, [])], spec)
        population = first.geography.population
        if population:
            population = replace(population, people=self._stacked(lambda part: part.population))
        position = np.full(len(survey.area), -1)
        for number, part in enumerate(self.parts):
            assert part.survey
            own = frame.index.get_indexer(_domain_codes(number, part.survey.area.cat.categories))
            position = np.maximum(position, np.append(own, -1)[part.survey.area.cat.codes.to_numpy()])
        domain = pd.Series(pd.Categorical.from_codes(position, frame.index), survey.area.index)
        return replace(
            first,
            survey=replace(survey, area=domain.cat.remove_unused_categories()),
            geography=_DomainGeography(areas, [], None, population, roles=self._stacked(_roles)),
            labels={},
            group=None,
            group_title="",
            map=None,
            neighbours=None,
            _direct={},
        )

    @cached_property
    def options(self) -> EstimatorOptions:
        """The estimator's options for `data`. Selection never drops the groups' factor."""
        given: dict[str, Any] = dict(self.given)
        update: dict[str, Any] = {"factors": list(dict.fromkeys([*given["factors"], self._group_column]))}
        if given.get("selection", "none") != "none":
            update["forced"] = list(dict.fromkeys([*given["forced"], self._group_column]))
        if codes := given.get("leave_out"):
            left_out = (left_out_areas(part, codes)[0] for part in self.parts)
            update["leave_out"] = [code for number, own in enumerate(left_out) for code in _domain_codes(number, own)]
        return self.given.model_copy(update=update)

    def outputs(self, whole: MethodOutput) -> list[MethodOutput]:
        """Share the output for `data` out among the groups."""
        own = {key: value for key, value in self.given if key in _OWN_KEYS}
        whole = replace(whole, settled=whole.settled.model_copy(update=own), domains=self.data)
        outputs = []
        for number, part in enumerate(self.parts):
            output = _GroupRows(pd.Series(part.codes, _domain_codes(number, part.codes))).output(whole, part)
            try:
                for model in output.models:
                    require_areas(len(model.summary.areas), 1)  # the group's own level rests on these alone
            except InputError as error:
                raise error.within(part.group_title) from None
            filled = part.fill_notices([column for column in self._numeric if column in self._listed])
            outputs.append(replace(output, notices=output.notices + filled))
        return outputs

    @property
    def _group_column(self) -> str:
        target = self.parts[0].spec.target
        assert target
        return " + ".join(target.group_columns)

    @cached_property
    def _listed(self) -> list[str]:
        given: dict[str, Any] = dict(self.given)
        own = [column for columns in given.get("own_covariates", {}).values() for column in columns]
        return [*given["covariates"], *own]

    @cached_property
    def _numeric(self) -> list[str]:
        """The numeric covariates: those listed or forced and, where selection is given none, the common candidates."""
        given: dict[str, Any] = dict(self.given)
        numbers = set(area_columns(self.parts[0])["covariates"]) - {REGION}
        columns = [*self._listed, *(column for column in given.get("forced", []) if column in numbers)]
        if given.get("selection", "none") != "none" and not given["covariates"]:
            columns += list(pd.concat([complete_covariates(part)[:0] for part in self.parts], join="inner"))
        return [column for column in dict.fromkeys(columns) if column not in given["factors"]]

    def _covariates(self, part: StudyData) -> pd.DataFrame:
        given: dict[str, Any] = dict(self.given)
        # A forced `region` that no table has is found among the roles, or skipped.
        forced = [
            column
            for column in given.get("forced", [])
            if column not in self._numeric and (column != REGION or (part.areas and part.areas.has(REGION)))
        ]
        factors = [column for column in (*given["factors"], *forced) if column != self._group_column]
        columns = {column: part.area_covariate(column) for column in self._numeric}
        return pd.DataFrame(columns | {column: part.area_factor(column) for column in factors}, index=part.codes)

    def _stacked(self, of_group: Callable[[StudyData], Any]) -> Any:
        """Lay the groups' series or frames end to end, by domain."""
        return pd.concat(
            of_group(part).reindex(part.codes).set_axis(_domain_codes(number, part.codes))
            for number, part in enumerate(self.parts)
        )


def _domain_codes(group: int, areas: pd.Index) -> pd.Index:
    return pd.Index([f"{area}/{group + 1}" for area in areas], name="area", dtype="str")


def _roles(part: StudyData) -> pd.DataFrame:
    names = pd.Series([f"{name} · {part.group_title}" for name in part.named(part.codes)], part.codes, dtype="str")
    return pd.DataFrame({"name": names, PROVINCE: part.units(PROVINCE), REGION: part.units(REGION)})


@dataclass(frozen=True, eq=False)
class _GroupRows:
    """Takes one group's rows out of what was estimated for all domains, and gives them their areas' codes."""

    areas: pd.Series  # by domain

    def among(self, domains: pd.Index) -> Flags:
        return domains.isin(self.areas.index)

    def codes(self, domains: pd.Index) -> pd.Index:
        return pd.Index(self.areas[domains[self.among(domains)]], name="area")

    def of(self, table: Any) -> Any:
        """Of a series or a frame."""
        return table[self.among(table.index)].set_axis(self.codes(table.index))

    def output(self, whole: MethodOutput, part: StudyData) -> MethodOutput:
        rows = {name: self.among(table.index) for name, table in whole.tables.items()}
        output = replace(whole, models=[self._model(model, rows[model.indicators[0]]) for model in whole.models])
        if whole.shares:
            return self._shares(whole.shares).output(part, output)
        joint = {
            name: replace(errors, draw=cache(partial(_drawn, errors.draw, rows[name])))
            for name, errors in whole.joint.items()
        }
        return replace(output, tables={name: self.of(table) for name, table in whole.tables.items()}, joint=joint)

    def _shares(self, shares: Shares) -> Shares:
        rows = self.among(shares.people.index)
        return replace(
            shares,
            people=self.of(shares.people),
            estimate=shares.estimate[:, rows],
            direct=shares.direct[:, rows],
            draws=shares.draws and shares.draws.only(rows),
            source=shares.source[rows],
        )

    def _model(self, model: ModelReport, rows: Flags) -> ModelReport:
        return replace(
            model,
            summary=replace(model.summary, areas=self.of(model.summary.areas)),
            steps=model.steps and self._steps(model.steps, rows),
            sampling=model.sampling and self._sampling(model.sampling),
        )

    def _steps(self, steps: AreaSteps, rows: Flags) -> AreaSteps:
        inputs, inclusion = replace(steps.inputs, y=steps.inputs.y[rows], psi=steps.inputs.psi[rows]), steps.inclusion
        if inputs.smoothing is not None:
            own, function = self.among(inputs.smoothing.index), inputs.function
            if function:
                arrays = {key: getattr(function, key)[own] for key in ("fitted", "residual", "cooks_distance")}
                function = replace(function, **arrays)
            inputs = replace(inputs, smoothing=self.of(inputs.smoothing), function=function)
        if inclusion:
            tables = {key: self.of(getattr(inclusion, key)) for key in ("measures", "automatic", "failures")}
            inclusion = replace(inclusion, **tables)
        return replace(steps, inputs=inputs, inclusion=inclusion)

    def _sampling(self, sampling: SamplingCovariances) -> SamplingCovariances:
        rows = self.among(sampling.codes)
        return replace(
            sampling,
            codes=self.codes(sampling.codes),
            design=sampling.design[rows],
            smoothed=None if sampling.smoothed is None else sampling.smoothed[rows],
            own_weight=sampling.own_weight[rows],
        )


def _drawn(draw: Callable[[], Draws], rows: Flags) -> Draws:
    return draw().only(rows)
