"""Figures that the areas must add up to, typed in."""

import streamlit as st

from pages.widgets import inputs
from pages.widgets.state import widget_key
from pages.widgets.text import paragraph, plain
from sae_core.language import _
from sae_core.study.data import StudyData
from sae_core.study.geography import NATIONAL

_KEYS = ("benchmark_values", "benchmark_totals")


def given_benchmarks(data: StudyData, values: inputs.Values, name: str) -> None:
    level = values.get("benchmark", "none")
    units = [] if level == "none" or data.group is not None else sorted(data.units(level).dropna().unique())
    indicators = {each.name: each.title for each in data.indicators if each.is_additive}
    # Figures for another level or indicator cannot be seen here, so they must not linger.
    for key in (key for key in _KEYS if key in values):
        kept = {
            each: {u: v for u, v in own.items() if u in units}
            for each, own in values[key].items()
            if each in indicators
        }
        values[key] = {each: own for each, own in kept.items() if own}
    given = any(values.get(key) for key in _KEYS)
    if not (
        units and indicators and st.toggle(_("Type my own figures"), given, widget_key(f"{name}-given"), disabled=given)
    ):
        return
    indicator = next(iter(indicators))
    if len(indicators) > 1:
        indicator = st.selectbox(
            _("Indicator"), list(indicators), 0, lambda each: str(indicators[each]), widget_key(f"{name}-of")
        )
    kinds = {_KEYS[0]: _("Values (a rate as 0.25)"), _KEYS[1]: _("Totals (such as the number of poor)")}
    key = st.selectbox(
        _("The figures are"),
        list(kinds),
        int(bool(values.get(_KEYS[1]))),
        kinds.__getitem__,
        widget_key(f"{name}-kind"),
    )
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
            figures.update({} if typed is None else {unit: typed})
    if not figures:
        del values[key][indicator]
