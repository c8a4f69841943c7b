"""A fund shared out by the number of poor people, or of those in a category."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

from sae_core.language import Message, msg
from sae_core.modelling.decisions import apportion
from sae_core.post_estimation.covariances import has_categories
from sae_core.post_estimation.populations import count_title, is_counted, is_of_poverty
from sae_core.post_estimation.ranks import plausible_worlds
from sae_core.problems import InputError, suggestion
from sae_core.study.results import EstimatorResult, Run
from sae_core.study.spec.categories import share_of
from sae_core.study.spec.publication import FundSpec
from sae_core.survey.indicators import Indicator

REVEALS = msg("Each share is in proportion to an estimate, so publishing it reveals the suppressed estimates too.")

# A spreadsheet keeps 15 digits.
_LARGEST_WITH_CENTS = 10**13


class AreasWithoutEstimate(InputError):
    """The fund cannot cover the areas in `codes`, which lack an estimate or a population."""

    def __init__(self, message: Message, codes: list[str]) -> None:
        super().__init__(message)
        self.codes = codes


@dataclass(frozen=True, eq=False)
class Allocation:
    """Each area's part of a fund, with its 95% interval."""

    estimator: Message
    counted: Message | None  # what it is shared by, where “the number of poor” does not say it all
    category: str | None  # or whom it counts, in a target with categories
    line: str | None  # which poverty line, where there are several
    period: str | None
    left_out: list[str]  # the areas' names
    decimals: int
    areas: pd.DataFrame  # name, region, poor, suppressed, and `units` of money with their `lower` and `upper`

    def table(self) -> pd.DataFrame:
        """One row for each area, with amounts in the currency's own unit."""
        money = self.areas[["units", "lower", "upper"]].rename(columns={"units": "amount"})
        money = money / 10**self.decimals if self.decimals else money
        return (
            self.areas[["name", "region", "poor"]].join(money).assign(suppressed=self.areas["suppressed"]).reset_index()
        )


def counted_rate(run: Run) -> Indicator | None:
    """The published indicator that counts the poor, if the study has one and knows the populations.

    It is the first that is published, and a rate rather than its own count. Among categories it is the smallest: the
    unemployed, and not the employed. If none is published, it is chosen from all.
    """
    data, listed = run.data, run.study.settings.publish.indicators or []
    rates = [each for each in data.indicators if is_counted(data.per_person(each)) or each.kind == "number_of_poor"]
    if not rates or data.known_population is None:
        return None
    published = [each for name in listed for each in rates if each.name == name]
    if not has_categories(run):
        first = (published or rates)[0]
        return next((each for each in published or rates if each == data.per_person(first)), first)
    return min(
        published or rates, key=lambda each: (_weight_of(data.direct(share_of(each.categories[0]))), each.is_total)
    )


def _weight_of(shares: pd.DataFrame) -> float:
    return float(shares["estimate"] @ shares["weight"])


def nothing_to_count(run: Run) -> Message:
    """The message for a study that has no indicator to share a fund by."""
    if has_categories(run):
        return msg("A fund needs a category's share or number among the indicators, and the areas' populations.")
    return msg("A fund is shared by the number of poor, which needs a poverty rate and the areas' populations.")


def share_out(run: Run, spec: FundSpec, default_estimator: str) -> Allocation:
    """Share a fund among the areas in proportion to their estimated numbers of poor.

    Every area counts, whatever its quality. Groups are added up, and of several periods the latest counts.
    """
    indicator, name = counted_rate(run), spec.estimator or default_estimator
    if indicator is None:
        raise InputError(nothing_to_count(run))
    period = next(reversed(run.data.periods), None)
    for part in run.data.parts:
        if part.period == period and (obstacle := part.headcount.obstacle):
            raise InputError(msg("The fund cannot be shared out. {reason} {remedy}", **obstacle._asdict()))
    able = [each for each in run.estimators if indicator.name in each.output.joint and each.data.period == period]
    results = [result for result in able if result.name == name]
    if not results:
        remedy = suggestion(name, dict.fromkeys(result.name for result in able)) if able else ""
        raise InputError(
            msg(
                "The fund needs an estimator of the rate with an MSE, and “{name}” is none. {remedy}",
                name=name,
                remedy=remedy,
            )
        )
    if unknown := [code for code in spec.leave_out if code not in run.data.codes]:
        raise InputError(msg("The fund leaves out “{code}”, which is no area's code. Correct it.", code=unknown[0]))
    codes = run.data.codes.difference(spec.leave_out, sort=False)
    if codes.empty:
        raise InputError(msg("The fund leaves out every area. Keep at least one."))
    units, decimals = _in_units(spec.amount)
    poor, plausible_poor, suppressed = np.zeros(len(codes)), np.zeros((1, len(codes))), np.zeros(len(codes), dtype=bool)
    for result in results:
        people, table = _people(run, result, indicator, codes), result.tables[indicator.name].reindex(codes)
        plausible = plausible_worlds(run, result, indicator)
        assert plausible
        people = np.sign(people) if indicator.is_total else people  # a total counts them already
        poor += people * table["estimate"].fillna(0).to_numpy()
        plausible_poor = (
            plausible_poor
            + people * plausible[0].reindex(columns=codes, fill_value=0.0).clip(*indicator.bounds).to_numpy()
        )
        suppressed |= (table["quality"] == "suppress").to_numpy()
    if poor.sum() <= 0:
        raise InputError(msg("No area has any poor people, so there is nothing to share the fund by."))
    shares = np.array(apportion(units, poor))
    lower, upper = np.rint(
        np.quantile(
            units * plausible_poor / plausible_poor.sum(axis=1, keepdims=True).clip(1e-300), [0.025, 0.975], axis=0
        )
    ).astype(np.int64)
    columns = {
        "name": run.data.names[codes],
        "region": run.data.regions[codes],
        "poor": poor,
        "units": shares,
        "lower": np.minimum(lower, shares),
        "upper": np.maximum(upper, shares),
        "suppressed": suppressed,
    }
    areas, left_out = pd.DataFrame(columns, index=codes.rename("area")), list(run.data.names[spec.leave_out])
    category = next(iter(indicator.categories), None)
    line = run.data.indicator_keys(indicator.name).get("line")
    return Allocation(results[0].title, _counted(run, indicator), category, line, period, left_out, decimals, areas)


def _counted(run: Run, indicator: Indicator) -> Message | None:
    if indicator.categories or indicator.is_multidimensional or indicator.line_title is not None:
        return count_title(indicator)
    if is_of_poverty(indicator):
        return None
    target = run.data.spec.target
    return msg("Number of people with “{column}”", column=target.column) if target else msg("Number of people")


def _in_units(amount: float) -> tuple[int, int]:
    """The amount as a whole number of its smallest unit, and that unit's decimals."""
    if amount == round(amount):
        return round(amount), 0
    cents = Decimal(str(amount)) * 100
    if cents % 1 or amount >= _LARGEST_WITH_CENTS:
        raise InputError(
            msg("The fund's amount must be in whole cents, and have at most 15 digits with them. Round it.")
        )
    return int(cents), 2


def _people(run: Run, result: EstimatorResult, indicator: Indicator, codes: pd.Index) -> np.ndarray:
    """An area that would get nothing only because nothing is known of it stops the allocation."""
    people = result.output.people(result.data, indicator).reindex(codes)
    elsewhere = ~codes.isin(result.data.codes)
    empty = elsewhere | (result.data.population.reindex(codes) == 0).to_numpy()
    lacking = codes[~empty & ~(codes.isin(result.tables[indicator.name].index) & people.notna().to_numpy())]
    if len(lacking):
        text = msg(
            "Some areas ({count}) have no estimate or no population, so the fund cannot cover them: {areas}. Choose an "
            "estimator that covers them, or leave them out of the fund.",
            count=len(lacking),
            areas=run.data.named(lacking),
        )
        raise AreasWithoutEstimate(text, list(lacking))
    return people.fillna(0).to_numpy(float)
