"""Estimates for provinces, regions and the whole country."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.language import Message, Percent, msg
from sae_core.modelling.benchmarking import added_up
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA, LEVEL_TITLES, unknown_level
from sae_core.study.methods.base import EstimatorOptions, MethodOutput
from sae_core.study.totals import total_table
from sae_core.survey.direct import direct_intervals
from sae_core.survey.indicators import Indicator


def level_notices(data: StudyData, levels: Sequence[str]) -> list[Notice]:
    """Name the areas that these levels leave out. A level to which no area belongs is a fault."""
    homeless = data.codes[:0]
    for level in levels:
        units = data.units(level)
        if units.isna().all():
            raise InputError(unknown_level(level))
        homeless = homeless.union(units.index[units.isna()])
    text = msg("Areas with no province or region are left out of those levels: {areas}.", areas=data.named(homeless))
    return [Notice("areas_without_level", text)] if len(homeless) else []


def level_tables(
    data: StudyData, options: EstimatorOptions, output: MethodOutput, level: str
) -> tuple[dict[str, pd.DataFrame], list[Notice]]:
    """Estimate each indicator for the larger areas of one level.

    By indicator. A design-based estimator is computed anew at the level, and any other is added up.
    """
    tables, notices = {}, []
    for indicator in data.indicators:
        if indicator.name not in output.tables:
            continue
        means = output.per_person if indicator.is_total else None
        source, own = (means, data.per_person(indicator)) if means else (output, indicator)
        if source.at_level and own.name not in source.benchmarks:
            table = source.at_level(own, level)
        elif own.is_additive:
            table = _added_up(data, options, source, own, level)
            notices += _gaps(data, source, own, level)
        elif source.unsummable_at_level:
            table = source.unsummable_at_level(own, level)
            notices += _gaps(data, source, own, level)
        else:
            text = msg(
                "{indicator}: the areas' values do not add up to those of larger areas. The direct estimator gives "
                "them.",
                indicator=indicator.title,
            )
            notices.append(Notice("not_added_up", text, "info"))
            continue
        tables[indicator.name] = total_table(data, options, means, indicator, table, level) if means else table
    return tables, notices


def level_shares(people: pd.Series, units: pd.Series, indicator: Indicator) -> pd.Series:
    """Each area's part in its unit's value. Missing where it has none."""
    if indicator.is_total:
        return pd.Series(1.0, units.index).where(units.notna())
    people = people.reindex(units.index)
    return people / people.groupby(units).transform("sum").where(lambda whole: whole > 0)


def level_errors(data: StudyData, output: MethodOutput, indicator: Indicator, level: str) -> pd.DataFrame | None:
    """The simulated errors, replicates by the level's areas."""
    joint, areas = output.joint.get(indicator.name), output.tables[indicator.name].index
    if joint is None or (level != AREA and not indicator.is_additive):
        return None
    if level == AREA:
        return pd.DataFrame(joint.draw().errors, columns=areas)
    labels = data.units(level).reindex(areas)
    shares = level_shares(output.people(data, indicator), labels, indicator).fillna(0).to_numpy()
    unit, units = pd.factorize(labels)
    return pd.DataFrame(added_up(joint.draw().errors, shares, unit, len(units)), columns=units)


def _added_up(
    data: StudyData, options: EstimatorOptions, output: MethodOutput, indicator: Indicator, level: str
) -> pd.DataFrame:
    areas, joint = output.tables[indicator.name], output.joint.get(indicator.name)
    labels = data.units(level).reindex(areas.index)
    shares = level_shares(output.people(data, indicator), labels, indicator)
    unit, units = pd.factorize(labels.where(shares.notna()), sort=True)
    if units.empty:
        raise InputError(msg("Adding areas up needs their populations. Choose a population column."))
    sums = (shares.fillna(0).to_numpy(), unit, len(units))
    estimate = np.clip(added_up(areas["estimate"].to_numpy(float)[None], *sums)[0], *indicator.bounds)
    mse = np.mean(added_up(joint.draw().errors, *sums) ** 2, axis=0) if joint else np.full(len(units), np.nan)
    margin, source = NORMAL_95 * np.sqrt(mse), areas["source"].groupby(labels).min()  # direct, model, synthetic
    columns = {"estimate": estimate, "mse": mse, "lower": estimate - margin, "upper": estimate + margin}
    table = pd.DataFrame(columns, index=pd.Index(units)).assign(source=source)
    if (report := output.benchmarks.get(indicator.name)) is not None and options.benchmark == level:
        table = _as_benchmarks(data, table, report.reindex(table.index), indicator, labels)
    if (second := output.second.get(indicator.name)) and options.benchmark_also == level and data.group is None:
        table = _as_benchmarks(data, table, second.report.reindex(table.index), indicator, labels)
    return table.assign(lower=table["lower"].clip(*indicator.bounds), upper=table["upper"].clip(*indicator.bounds))


def _as_benchmarks(
    data: StudyData, table: pd.DataFrame, report: pd.DataFrame, indicator: Indicator, labels: pd.Series
) -> pd.DataFrame:
    """A benchmarked unit's value is the survey's own, with its design variance, or a given one, with no error."""
    given = report["given"].eq(True)
    table.loc[given, "mse"] = 0.0
    table.loc[given, "lower"] = table.loc[given, "upper"] = table["estimate"]
    if data.survey:
        direct = data.survey.estimate(indicator, data.survey.area.map(labels.to_dict()))
        direct = direct[direct.index.isin(table.index[~given]) & direct["variance"].notna()]
        # A share that was raked together with given ones is not the survey's.
        direct = direct[np.isclose(direct["estimate"], table["estimate"][direct.index], rtol=1e-8)]
        lower, upper = direct_intervals(direct, indicator)
        table.loc[direct.index, ["mse", "lower", "upper"]] = np.column_stack([direct["variance"], lower, upper])
    return table


def _gaps(data: StudyData, output: MethodOutput, indicator: Indicator, level: str) -> list[Notice]:
    units, covered = data.units(level), output.tables[indicator.name].index
    people = output.people(data, indicator).dropna()
    counted = covered.intersection(people.index)
    # An area with nobody poor has no intensity, and takes nothing from a larger one's.
    partial = units.drop(counted.union(people.index[people == 0]), errors="ignore").dropna()
    if not partial.isin(units[counted]).any():
        return []
    text = msg(
        "{level}: these are added up from the areas that have an estimate and a population, which leaves out {areas}.",
        level=LEVEL_TITLES[level],
        areas=data.named(partial.index),
    )
    return [Notice("partly_added_up", text)]


def aggregate_weights(data: StudyData, output: MethodOutput, indicator: Indicator) -> pd.Series:
    """Return each area's weight when a model is added up to be set beside the survey. Unknown weights are equal."""
    areas = output.tables[indicator.name].index
    people = output.people(data, indicator).reindex(areas)
    people = people[people > 0] if (people > 0).any() else pd.Series(1.0, index=areas)
    return people if data.survey else people[people.index.isin(data.direct(indicator).index)]


def left_out_of_survey_figure(data: StudyData, output: MethodOutput, indicator: Indicator) -> Message | None:
    """Say how much of the survey its figure beside a model leaves out, since both must cover the same areas."""
    covered, survey = aggregate_weights(data, output, indicator).index, data.survey
    if survey is None:
        count = len(data.direct(indicator).index.difference(covered))
        text = msg("The survey's figure leaves out the sampled areas that the model lacks ({count}).", count=count)
        return text if count else None
    rows = survey.in_scope | survey.without_area
    weights = np.nan_to_num(survey.table.numbers(survey.spec.weight)) * rows if survey.spec.weight else rows * 1.0
    share = float(weights[~survey.area.isin(covered).to_numpy()].sum() / weights.sum())
    text = msg(
        "The survey's figure leaves out {share} of its weight, which lies in no area of the model.",
        share=Percent(share),
    )
    return text if share > 0 else None
