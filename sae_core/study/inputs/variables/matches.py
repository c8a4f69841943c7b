"""Each variable that the survey and the census share: whether it is alike in both, and what would make it so."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from sae_core.problems import InputError
from sae_core.study.inputs.comparability import compare_covariates
from sae_core.study.inputs.covariates import FEW_CATEGORIES, MOST_CATEGORIES, describes_the_sample, shared_columns
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.variables.pairing import likely_pairs
from sae_core.study.inputs.variables.proposals import (
    Proposal,
    propose_categories,
    propose_classes,
    propose_for_numbers,
    propose_top_code,
    propose_years,
    unchanged,
)
from sae_core.study.inputs.variables.shares import BLANK, MOST_VALUES, Variable, census_variable, survey_variable

# `drifted` has the same categories in both files, with shares that differ by no more than some years would explain.
State = Literal["alike", "accepted", "proposed", "drifted", "differs"]

_COMPLETE = 0.95  # the share of people that must have a value, in both files
_NEARLY_COMPLETE = 0.9
_LARGEST_DRIFT = 0.3  # in standard deviations
_LARGEST_SPREAD_RATIO = 1.5


@dataclass(frozen=True, kw_only=True, eq=False)
class Match:
    """A survey column and a census column that seem to be one variable."""

    name: str  # of the column in both files, once they are matched
    state: State
    proposal: Proposal  # unless `proposed`, it changes nothing
    is_factor: bool
    means: tuple[float, float] | None = None  # in the survey and the census, unless either has categories

    @property
    def survey(self) -> Variable:
        return self.proposal.survey.variable

    @property
    def census(self) -> Variable:
        return self.proposal.census.variable

    @property
    def is_usable(self) -> bool:
        return self.state in ("alike", "accepted")

    @property
    def lacking(self) -> float:
        """The share of people with no value, in the file where it is larger, if that is too many."""
        share = max(float(each.shares.get(BLANK, 0.0)) for each in (self.survey, self.census))
        return share if share > 1 - _COMPLETE else 0.0

    def confirm(self, study: dict[str, Any]) -> None:
        """Write the proposal, or the acceptance of a drift, into a study's values."""
        if self.state == "drifted":
            study["census"].setdefault("accept_differences", []).append(self.name)
        elif self.state == "proposed":
            self.proposal.survey.write(study["survey"], self.name)
            self.proposal.census.write(study["census"], self.name)
            if not self.proposal.is_needed:  # the person swapped it back, and must not be asked again
                study["survey"].setdefault("recode", {})[self.name] = {code: code for code in self.survey.answers.index}


# The checks, the adviser and every suggested model ask for these, and each column takes passes over both files.
_SHARED: WeakKeyDictionary[StudyData, list[Match]] = WeakKeyDictionary()


def variable_matches(data: StudyData) -> list[Match]:
    """Match the columns of the same name, and then those that seem to be one variable under two names."""
    matches = shared_matches(data)
    if data.survey is None or data.census is None:
        return matches
    taken = {match.survey.column for match in matches}
    for column, candidates in likely_pairs(data):
        found = (match_columns(data, name, column) for name in candidates if name not in taken and _varies(data, name))
        if _varies_in_census(data, column) and (best := next((m for m in found if m and m.state == "proposed"), None)):
            matches.append(best)
            taken.add(best.survey.column)
    return matches


def shared_matches(data: StudyData) -> list[Match]:
    """Match the columns that have one name in both files and vary within areas."""
    if data not in _SHARED:
        _SHARED[data] = _match_namesakes(data)
    return list(_SHARED[data])


def _match_namesakes(data: StudyData) -> list[Match]:
    if data.survey is None or data.census is None:
        return []
    replaced = {step.column for step in data.census.spec.derive if step.name == _spare_name(step.column)}
    columns = [
        column
        for column in shared_columns(data)
        if not describes_the_sample(column) and column not in replaced and _varies(data, column)
    ]
    with suppress(InputError):  # one pass for all the numbers, or else one for each
        data.census.read_means([column for column in columns if _levels(data, column) > FEW_CATEGORIES])
    return [match for column in columns if (match := match_columns(data, column, column))]


def match_columns(data: StudyData, in_survey: str, in_census: str) -> Match | None:
    """Match two columns; None if they cannot be covariates, as free text cannot."""
    assert data.survey and data.census
    with suppress(InputError):  # a column that cannot be read is explained where it is used
        survey = survey_variable(data.survey, in_survey)
        if _levels(data, in_census) <= MOST_VALUES:
            return _match(data, survey, census_variable(data.census, in_census))
        return _match_amounts(data, survey, data.census.census.sample.column(in_census))
    return None


def _match(data: StudyData, survey: Variable, census: Variable) -> Match | None:
    sizes = [len(each.answers) for each in (survey, census)]
    if min(sizes) == 0:
        return None
    is_size = data.spec.survey is not None and survey.column == data.spec.survey.size
    numbers = survey.is_numeric and census.is_numeric and survey.starts is None and census.starts is None
    is_factor, means, proposal = True, None, None
    if survey.is_finer_than(census) or census.is_finer_than(survey):
        proposal = propose_classes(*((survey, census) if survey.is_finer_than(census) else (census, survey)))
    elif numbers and (is_size or max(sizes) > FEW_CATEGORIES):
        (first, spread), (second, other_spread) = _moments(survey), _moments(census)
        is_factor, means = False, (first, second)
        proposal = propose_years(survey, census, means) or propose_top_code(survey, census, are_amounts=True)
        if not proposal and max(spread, other_spread) <= _LARGEST_SPREAD_RATIO * min(spread, other_spread):
            proposal = propose_for_numbers(survey, census)
    elif max(sizes) <= MOST_CATEGORIES:
        proposal = propose_top_code(survey, census, are_amounts=False) if numbers else None
        proposal = proposal or propose_categories(survey, census)
    else:
        return None
    return _judged(data, proposal or unchanged(survey, census), is_factor, means, is_possible=proposal is not None)


def _match_amounts(data: StudyData, survey: Variable, column: str) -> Match | None:
    """A census column with too many values to tally is known by its mean alone."""
    assert data.census
    if not survey.is_numeric or (by_area := data.census.area_means(column)).empty:
        return None
    given = by_area["people"].sum() / data.census.people.sum()
    mean = float(np.average(by_area["mean"], weights=by_area["people"]))
    census = Variable("census", column, pd.Series({repr(mean): given, BLANK: 1 - given}))
    is_number = len(survey.answers) > FEW_CATEGORIES and survey.starts is None
    means = _moments(survey)[0], mean
    proposal = propose_years(survey, census, means) or propose_for_numbers(survey, census)
    return _judged(data, proposal, False, means, is_possible=is_number)


def _judged(
    data: StudyData, proposal: Proposal, is_factor: bool, means: tuple[float, float] | None, *, is_possible: bool
) -> Match:
    assert data.census
    survey, census = proposal.survey.variable, proposal.census.variable
    name = survey.column
    state: State = "differs"
    given = 1 - max(proposal.survey.missing_share, proposal.census.missing_share)
    is_in_vain = proposal.is_needed and (given < _NEARLY_COMPLETE or not (means is None or _are_near(proposal, means)))
    if not is_possible or is_in_vain or not _can_be_written(data, proposal):
        proposal = unchanged(survey, census)
    elif proposal.is_needed:
        name, state = _common_name(data, proposal), "proposed"
    else:
        compared = compare_covariates(data, [] if is_factor else [name], [name] if is_factor else [])
        differences = compared["difference"][compared["differs"].astype(bool)].abs()
        if len(compared) and differences.empty and given >= _COMPLETE:
            state = "alike"
        elif len(compared) and not (differences > _LARGEST_DRIFT).any() and given >= _NEARLY_COMPLETE:
            state = (
                "accepted" if name.casefold() in map(str.casefold, data.census.spec.accept_differences) else "drifted"
            )
    return Match(name=name, state=state, proposal=proposal, is_factor=is_factor, means=means)


def _can_be_written(data: StudyData, proposal: Proposal) -> bool:
    """Steps run in a fixed order, so a column that was recoded cannot be cut afterwards."""
    for recode in (proposal.survey, proposal.census):
        spec, column = getattr(data.spec, recode.variable.role), recode.variable.column
        is_made = any(step.name == column for step in spec.derive)
        has_codes = bool(set(recode.variable.non_answers) - {BLANK})
        if recode.is_needed and (recode.limits or recode.is_number) and (column in spec.recode or is_made & has_codes):
            return False
    return True


def _common_name(data: StudyData, proposal: Proposal) -> str:
    """The census's name, unless changing a column of that name would change a filter, a weight or another role."""
    assert data.survey and data.census
    name = proposal.census.variable.column
    is_renamed = proposal.survey.variable.column.casefold() != name.casefold()
    steps = {"file", "missing", "derive", "recode", "accept_differences"}
    uses: list[object] = []
    weights = data.spec.weights.model_dump(exclude_defaults=True)
    if is_renamed or proposal.survey.is_needed:
        uses += [data.survey.spec.model_dump(exclude=steps), weights]
    if proposal.census.is_needed:
        uses += [data.census.spec.model_dump(exclude=steps | {"area_shares"}), weights]
        uses += [condition.column for condition in data.survey.spec.keep]
    is_taken = is_renamed and data.survey.table.has(name)
    return _spare_name(name) if is_taken or name.casefold() in _texts(uses) else name


def _spare_name(column: str) -> str:
    return f"{column}_matched"


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value.casefold()
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)


def _moments(variable: Variable) -> tuple[float, float]:
    values, shares = variable.answers.index.to_numpy(float), variable.answers.to_numpy()
    mean = float(np.average(values, weights=shares))
    return mean, float(np.sqrt(np.average((values - mean) ** 2, weights=shares)))


def _are_near(proposal: Proposal, means: tuple[float, float]) -> bool:
    """Whether the means would be near afterwards. A top code was judged by the shares."""
    first, second = (12 if each.is_months else 1 for each in (proposal.survey, proposal.census))
    spread = _moments(proposal.survey.variable)[1] / first
    return proposal.basis == "top code" or abs(means[0] / first - means[1] / second) <= _LARGEST_DRIFT * spread


def _levels(data: StudyData, column: str) -> int:
    assert data.census
    sample = data.census.census.sample
    return sample.frame[sample.column(column)].nunique()


def _varies(data: StudyData, column: str) -> bool:
    assert data.survey
    return data.survey.table.table.frame[column].groupby(data.survey.area, observed=True).nunique().max() > 1


def _varies_in_census(data: StudyData, column: str) -> bool:
    """A census of cells often carries area covariates too, with names such as share_urban."""
    assert data.census
    sample = data.census.census.sample
    areas = [sample.column(each) for each in data.census.spec.area_columns]
    return sample.frame.groupby(areas, observed=True)[column].nunique().max() > 1
