"""Remedies that several rules offer. Each is None where the data cannot support it."""

from typing import Any

from sae_core.advice.base import Case, Remedy
from sae_core.language import msg
from sae_core.study.inputs.covariates import area_columns
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods import METHODS
from sae_core.study.methods.base import AUTO


def new_estimator(data: StudyData, method: str, **options: Any) -> Remedy | None:
    """Offer an estimator of that method, with the covariates that the data suggest."""
    if METHODS[method].obstacle(data):
        return None
    return Remedy(msg("Add {method}", method=METHODS[method].title), options, method)


def sibling(case: Case, method: str, **options: Any) -> Remedy | None:
    """Another method with this estimator's covariates, and whatever other options the two share."""
    if METHODS[method].obstacle(case.data):
        return None
    shared = set(METHODS[method].options.model_fields) - {"name", "method"}
    inherited = case.options.model_dump(include=shared, exclude_unset=True, exclude_none=True)
    return Remedy(msg("Add {method}", method=METHODS[method].title), options, method, inherited)


def has_area_covariates(data: StudyData) -> bool:
    return data.areas is not None and bool(set(area_columns(data)["covariates"]) - {data.areas.spec.population})


def fay_herriot_instead(case: Case, **options: Any) -> Remedy | None:
    """Offer Fay-Herriot as the way out of a unit-level model's faults: it needs no census and respects the design."""
    if case.options.method == "fay_herriot" or not has_area_covariates(case.data):
        return None
    if left_out := getattr(case.options, "leave_out", None):
        options["leave_out"] = left_out
    return new_estimator(case.data, "fay_herriot", **options)


def for_this_indicator(case: Case, option: str, value: str) -> dict[str, Any]:
    """Change an option for this indicator alone, except that one value for all gives way to `auto`."""
    if value == AUTO and not isinstance(getattr(case.options, option), dict):
        return {option: AUTO}
    values = {each.name: case.options.choice(option, each) for each in case.data.indicators}
    # A total is modelled as its mean, so the two have one choice.
    modelled = case.data.per_person(case.indicator)
    values |= {each.name: value for each in case.data.indicators if case.data.per_person(each) == modelled}
    if len(set(values.values())) == 1:
        return {option: value}
    return {option: {name: own for name, own in values.items() if own != AUTO}}


def without_columns(case: Case, columns: list[str]) -> Remedy:
    options = {
        key: [column for column in listed if column not in columns]
        for key in ("covariates", "factors", "forced")
        if set(listed := getattr(case.options, key, [])) & set(columns)
    }
    return Remedy(msg("Drop {columns}", columns=columns), options)
