"""What benchmarking needs to know: the units, each area's part in its own, and the given figures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats, Integers
from sae_core.language import msg
from sae_core.modelling.benchmarking import added_up
from sae_core.problems import InputError, Notice, suggestion
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import NATIONAL
from sae_core.study.methods.base import EstimatorOptions
from sae_core.study.methods.design_based.estimates import stand_in_variances
from sae_core.survey.indicators import Indicator

LARGE_FACTOR = 1.25
_ROUNDING = 0.005  # by which a given rate and a given total may differ
NO_POPULATION = msg("Benchmarking needs each area's population. Choose a population column.")


@dataclass(frozen=True, kw_only=True, eq=False)
class BenchmarkTargets:
    """The larger areas (units) of one indicator's benchmarking, and each area's part in its unit.

    Everything is per person, so that ready-made totals are benchmarked as means are.
    """

    units: pd.Index
    unit: Integers
    people: Floats  # of each unit
    uncovered: pd.Series  # the people of the areas that have no estimate
    shares: Floats
    scale: Floats  # turns an area's value per person into the indicator
    sample_shares: Floats  # each area's part in its unit's direct estimate
    direct: Floats
    direct_variance: Floats
    area_people: Floats
    area_weights: Floats  # the sum of each area's sample weights

    def added_up(self, values: Floats, shares: Floats | None = None) -> Floats:
        """Add the areas' values up to (batch, units), by population shares unless others are given."""
        return added_up(np.atleast_2d(values), self.shares if shares is None else shares, self.unit, len(self.units))

    def survey_targets(self, direct: Floats) -> Floats:
        """Each unit's direct estimate from those of its areas; NaN for a unit with no sample."""
        sampled = self.added_up(np.ones(len(self.unit)), self.sample_shares) > 0
        return np.where(sampled, self.added_up(np.nan_to_num(direct), self.sample_shares), np.nan)

    def targets(self, given: Floats, direct: Floats, truth: Floats | None = None) -> Floats:
        """(batch, units): the given figures, and else the survey's. In a replicate, a given figure is its true one."""
        return np.where(
            np.isfinite(given), given if truth is None else self.added_up(truth), self.survey_targets(direct)
        )

    def covers_more(
        self, data: StudyData, options: EstimatorOptions, indicator: Indicator, report: pd.DataFrame
    ) -> list[Notice]:
        """Warn if a given benchmark also covers areas that have no estimate."""
        in_given = data.units(options.benchmark).reindex(self.uncovered.index).isin(report.index[report["given"]])
        text = msg(
            "{indicator}: the given benchmarks also cover areas that have no estimate: {areas}. These are taken to be "
            "like the rest, so the others add up to their share of the population only.",
            indicator=indicator.title,
            areas=data.named(in_given.index[in_given]),
        )
        return [Notice("benchmark_covers_more", text)] if in_given.any() else []

    def report(self, before: Floats, target: Floats, given: Flags) -> pd.DataFrame:
        """Tabulate each unit's value before benchmarking, its target and the factor between them."""
        areas = np.bincount(self.unit[self.unit >= 0], minlength=len(self.units))
        table = pd.DataFrame(
            {"areas": areas, "before": before, "target": target, "given": given}, self.units.rename("unit")
        )
        return table.assign(factor=table["target"] / table["before"].where(table["before"] != 0))


def benchmark_problem(
    data: StudyData, options: EstimatorOptions, codes: pd.Index, base: pd.Series, indicator: Indicator
) -> BenchmarkTargets:
    """Assign the areas to their units, and work out their shares. `base` is what weighs each area."""
    everyone = base.combine_first(data.base_of(indicator, data.population))
    people = base.reindex(codes).fillna(0).to_numpy(float)
    if not people.any():
        raise InputError(NO_POPULATION)
    labels = data.units(options.benchmark).reindex(codes)
    counted = labels.where(pd.Series(people, codes).groupby(labels).transform("sum") > 0)
    if indicator.is_total:
        counted = counted.where(people > 0)
    unit, units = pd.factorize(counted, sort=True)
    whole = np.bincount(unit[unit >= 0], people[unit >= 0]).astype(float)
    direct = data.direct(indicator).reindex(codes)
    weight = (direct["weight"] if data.survey else direct["estimate"].notna() * people).fillna(0).to_numpy(float)
    divisor = np.where(indicator.is_total & (weight > 0), weight, 1.0)
    expanded = np.bincount(unit[unit >= 0], weight[unit >= 0])
    return BenchmarkTargets(
        units=pd.Index(units),
        unit=unit,
        people=whole,
        uncovered=everyone[everyone > 0].drop(codes, errors="ignore"),
        shares=people / whole[unit],
        scale=np.where(indicator.is_total & (people > 0), people, 1.0),
        sample_shares=weight / np.where(expanded > 0, expanded, np.inf)[unit],
        direct=direct["estimate"].to_numpy(float) / divisor,
        direct_variance=stand_in_variances(direct["variance"] / divisor**2, direct["n"]),
        area_people=people,
        area_weights=weight,
    )


def over_groups(problems: Sequence[BenchmarkTargets]) -> BenchmarkTargets:
    """Lay the groups' areas end to end, in units that hold all groups together."""
    labels = [each.units.to_series().reset_index(drop=True).reindex(each.unit) for each in problems]
    unit, units = pd.factorize(pd.concat(labels), sort=True)
    keys = ("scale", "direct", "direct_variance", "area_people", "area_weights")
    by_area = {key: np.concatenate([getattr(each, key) for each in problems]) for key in keys}
    people, weights = by_area["area_people"], by_area["area_weights"]
    whole, expanded = (np.bincount(unit[unit >= 0], each[unit >= 0]).astype(float) for each in (people, weights))
    return BenchmarkTargets(
        units=pd.Index(units),
        unit=unit,
        people=whole,
        uncovered=pd.concat(each.uncovered for each in problems).groupby(level=0, sort=False).sum(),
        shares=people / whole[unit],
        sample_shares=weights / np.where(expanded > 0, expanded, np.inf)[unit],
        **by_area,
    )


def by_level(data: StudyData, options: EstimatorOptions) -> tuple[EstimatorOptions, EstimatorOptions]:
    """The options of the first level alone and of the second alone, each with the given figures that name its units.

    With groups all belong to the second, since they describe everyone.
    """
    first, second = data.units(options.benchmark), data.units(options.benchmark_also)

    def is_second(name: str) -> bool:
        of_first, of_second = first == name, second == name
        if data.group is None and of_first.any() and of_second.any() and not of_first.equals(of_second):
            text = msg(
                "The benchmark for “{name}” could be that of a province or of a region. Rename one of them in the "
                "areas table.",
                name=name,
            )
            raise InputError(text)
        return data.group is not None or (of_second.any() and not of_first.any())

    def alone(level: str, second: bool) -> EstimatorOptions:
        figures = {
            key: {
                indicator: {name: figure for name, figure in own.items() if is_second(name) == second}
                for indicator, own in getattr(options, key).items()
            }
            for key in ("benchmark_values", "benchmark_totals")
        }
        return options.model_copy(update={"benchmark": level, "benchmark_also": "none", **figures})

    return alone(options.benchmark, second=False), alone(options.benchmark_also, second=True)


def given_figures(
    data: StudyData, options: EstimatorOptions, indicator: Indicator, units: pd.Index
) -> tuple[pd.Series, pd.Series]:
    """The values and the totals that the study gives, by unit."""
    by_unit = []
    for figures in (options.benchmark_values, options.benchmark_totals):
        given = figures.get(indicator.name, {})
        if given and data.group is not None:
            raise InputError(
                msg("Given benchmarks describe everyone, and this study has groups. Remove one or the other.")
            )
        if given and len(data.every_period) > 1:
            raise InputError(
                msg(
                    "Given benchmarks describe one period, and this study has several. Remove them, or filter to "
                    "that period."
                )
            )
        if unknown := [name for name in given if name not in units]:
            raise InputError(
                msg(
                    "The benchmark names “{name}”, which is not there. {remedy}",
                    name=unknown[0],
                    remedy=suggestion(unknown[0], units),
                )
            )
        by_unit.append(pd.Series(given, dtype=float).reindex(units))
    if len(twice := units[by_unit[0].notna() & by_unit[1].notna()]):
        text = msg(
            "{indicator}: the benchmarks give both a value and a total for {names}. Keep one of them.",
            indicator=indicator.title,
            names=list(twice),
        )
        raise InputError(text)
    return by_unit[0], by_unit[1]


def given_per_person(
    data: StudyData, options: EstimatorOptions, indicator: Indicator, problem: BenchmarkTargets
) -> Floats:
    """Each unit's given benchmark per person, from its own figures or its total's; NaN where none is given."""
    every = pd.Index(data.units(options.benchmark).dropna().unique())
    # A given total also counts the areas that have no estimate, so they keep their share of it.
    others = problem.uncovered.groupby(data.units(options.benchmark)).sum().reindex(problem.units, fill_value=0)
    people, given = problem.people + others, pd.Series(np.nan, problem.units)
    own_totals = [each for each in data.indicators if each != indicator and data.per_person(each) == indicator]
    for each in (indicator, *own_totals):
        values, totals = (figures.reindex(problem.units) for figures in given_figures(data, options, each, every))
        if (obstacle := data.headcount.obstacle) and (totals.notna() | (values.notna() & each.is_total)).any():
            raise InputError(msg("A given total cannot be a benchmark. {reason} {remedy}", **obstacle._asdict()))
        figure = (values / people if each.is_total else values).fillna(totals / people)
        if each.is_total and indicator.is_fraction and len(beyond := figure.index[figure > 1]):
            text = msg(
                "{indicator}: the given benchmarks of {names} do not fit the population, which is smaller. Correct "
                "them, or the population.",
                indicator=each.title,
                names=list(beyond),
            )
            raise InputError(text)
        if len(differing := given.index[(figure - given).abs() > _ROUNDING * given.abs()]):
            text = msg(
                "The benchmarks of “{total}” are not those of “{mean}” times the population, in {names}. Keep one of "
                "the two, and the other follows.",
                total=each.title,
                mean=indicator.title,
                names=list(differing),
            )
            raise InputError(text)
        given = figure.fillna(given)
    if len(outside := given.index[~given.between(*indicator.bounds) & given.notna()]):
        raise InputError(
            msg(
                "{indicator}: the benchmark is outside the possible range for {names}. Write rates as fractions, and "
                "numbers of people as totals.",
                indicator=indicator.title,
                names=list(outside),
            )
        )
    return given.to_numpy(float)


def factor_remarks(data: StudyData, indicator: Indicator, report: pd.DataFrame, homeless: pd.Index) -> list[Notice]:
    """Warn of large benchmarking factors, and of the places that were not benchmarked."""
    remarks = []
    large = report["factor"][(report["factor"] > LARGE_FACTOR) | (report["factor"] < 1 / LARGE_FACTOR)]
    if len(large):
        names = [msg("the whole country") if name == NATIONAL else name for name in large.index]
        text = msg(
            "{indicator}: benchmarking changes some estimates a lot: {factors}. Either the model misses those places "
            "or their own figure is noisy. Add covariates, or benchmark at a higher level.",
            indicator=indicator.title,
            factors=[
                msg("{name} (× {factor})", name=name, factor=round(factor, 2))
                for name, factor in zip(names, large, strict=True)
            ],
        )
        remarks.append(Notice("large_benchmark_factor", text))
    if left := [*report.index[report["target"].isna()], *data.named(homeless)]:
        text = msg(
            "{indicator}: not benchmarked, for want of a sample, a population or a larger area: {names}.",
            indicator=indicator.title,
            names=left,
        )
        remarks.append(Notice("not_benchmarked", text))
    return remarks
