"""Figures that the areas must add up to, typed in."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field

import streamlit as st

from pages.widgets.shared import inputs
from pages.widgets.shared.state import widget_key
from pages.widgets.shared.text import paragraph, plain
from sae_core.language import _
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import NATIONAL
from sae_core.study.spec.categories import share_of, total_of
from sae_core.survey.indicators import Indicator

_KEYS = ("benchmark_values", "benchmark_totals")


@dataclass
class _SetAside:
    """One estimator's figures that cannot be seen now, by level, key, indicator and unit."""

    owner: inputs.Values  # held, so that its id is not given to another
    level: str
    figures: dict[tuple[str, str, str, str], float] = field(default_factory=dict)


def _keep_visible(values: inputs.Values, level: str, indicators: Container[str], units: Container[str]) -> None:
    """The study holds only the figures that can be seen. The others come back with their level or indicator."""
    aside = st.session_state.setdefault("benchmarks_aside", {}).setdefault(id(values), _SetAside(values, level))
    for key in _KEYS:
        for indicator, own in values.pop(key, {}).items():
            aside.figures.update({(aside.level, key, indicator, unit): figure for unit, figure in own.items()})
    aside.level = level
    for place in list(aside.figures):
        its_level, key, indicator, unit = place
        if its_level == level and indicator in indicators and unit in units:
            values.setdefault(key, {}).setdefault(indicator, {})[unit] = aside.figures.pop(place)


def _kind(values: inputs.Values, indicator: Indicator, name: str) -> str:
    """The key that holds the figures. A category's share or number says by itself what they are."""
    if indicator.categories and not indicator.among and indicator.name not in values.get(_KEYS[1], {}):
        paragraph(_("Numbers of people.") if indicator.is_total else _("Shares, written as 0.25."))
        return _KEYS[0]
    kinds = {_KEYS[0]: _("Values (a rate as 0.25)"), _KEYS[1]: _("Totals (such as the number of poor)")}
    first = int(bool(values.get(_KEYS[1])))
    return st.selectbox(_("The figures are"), list(kinds), first, kinds.__getitem__, widget_key(f"{name}-kind"))


def given_benchmarks(data: StudyData, values: inputs.Values, name: str, categories: Sequence[str]) -> None:
    """Edit an estimator's own benchmark figures.

    A model that fits `categories` together is benchmarked by their numbers or shares, and by no ratio.
    """
    level = values.get("benchmark", "none")
    second = values.get("benchmark_also", "none")
    # Given figures describe everyone, as only the second level does where there are groups.
    levels = [second] if data.group is not None and second != "none" else [level, second]
    units = list(dict.fromkeys(unit for own in levels if own != "none" for unit in sorted(data.units(own).dropna())))
    offered = [kind(each) for kind in (total_of, share_of) for each in categories] or data.indicators
    indicators = {each.name: each for each in offered if each.is_additive}
    _keep_visible(values, level, indicators, units)
    if (data.group is not None and second == "none") or len(data.every_period) > 1:
        if any(key in values for key in _KEYS):
            paragraph(
                _("Your own figures describe everyone at one time, so they cannot be used with groups or periods.")
            )
            if st.button(_("Remove my figures"), key=f"remove-figures-{name}"):
                for key in _KEYS:
                    values.pop(key, None)
        return
    given = any(values.get(key) for key in _KEYS)
    if not (
        units and indicators and st.toggle(_("Type my own figures"), given, widget_key(f"{name}-given"), disabled=given)
    ):
        return
    indicator = next(iter(indicators))
    if len(indicators) > 1:
        indicator = st.selectbox(
            _("Indicator"), list(indicators), 0, lambda each: str(indicators[each].title), widget_key(f"{name}-of")
        )
    key = _kind(values, indicators[indicator], name)
    paragraph(_("Where a figure is left empty, the survey's own stands."))
    figures = values.setdefault(key, {}).setdefault(indicator, {})
    with st.container(height=260 if len(units) > 3 else "content", border=len(units) > 3):
        for position, unit in enumerate(units):
            label = _("Whole country") if unit == NATIONAL else plain(unit)
            typed = st.number_input(
                label,
                value=figures.get(unit),
                format="%.10g",
                key=widget_key(f"{name}-{key}-{indicator}-{level}-{position}"),
            )
            figures.pop(unit, None)
            if typed is not None:
                figures[unit] = typed
    if not figures:
        del values[key][indicator]
    if not values[key]:
        del values[key]
