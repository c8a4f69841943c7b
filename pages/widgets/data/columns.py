"""Saying what each table's columns mean."""

from collections.abc import Callable
from contextlib import suppress

import streamlit as st

from pages.session.category_draft import follow_column
from pages.session.index_draft import has_index
from pages.session.workspace import Workspace
from pages.widgets.data.categories import categories_form, category_indicators_choice, kind_switch
from pages.widgets.data.column_picker import ColumnPicker
from pages.widgets.data.index import index_form, index_switch
from pages.widgets.data.period_choice import period_choice
from pages.widgets.data.poverty_lines import another_order, first_line, further_lines
from pages.widgets.data.ready_made import ready_made_choice
from pages.widgets.shared import inputs
from pages.widgets.shared.state import refresh_widgets, widget_key
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.inputs.areas import joined_names
from sae_core.study.inputs.geography import LEVEL_TITLES
from sae_core.survey.indicators import INDEX_INDICATORS, INDICATORS, indicator_named
from sae_core.survey.multidimensional import BOTH_WAYS, default_indicators
from sae_core.tables.table import Table


def survey_columns(work: Workspace, table: Table) -> None:
    """Ask for the survey's design, target, period and identifiers."""
    pick = ColumnPicker(table.column_titles, work.draft["survey"], "survey")
    first, second, third = st.columns(3)
    with first:
        pick.area()
        pick("stratum", _("Stratum"))
    with second:
        pick("weight", _("Weight"), _("How many people or households the row stands for."))
        pick(
            "psu",
            _("PSU (cluster)"),
            _("The primary sampling unit. Without it, the variances of a clustered sample are too small."),
        )
    with third:
        pick("size", _("Household size"), _("Only if each row is a household. Leave it empty if each row is a person."))
        rules = {"adjust": _("Conservative"), "average": _("Like the other strata"), "certainty": _("No variance")}
        inputs.select(
            _("Strata with one PSU"),
            pick.values,
            "single_psu",
            rules,
            name="survey",
            default="adjust",
            help=_("Such a stratum cannot show its own variance. The choice changes no estimate."),
        )
    _target(work, table)
    period_choice(work, "survey", table)
    _identifiers(pick)


def target_choice(work: Workspace, kept: Table, then: Callable[[], None] = lambda: None) -> None:
    """Ask for the target's column. `kept` has the rows that the filter keeps."""
    target = work.draft.setdefault("target", {})

    def changed() -> None:
        follow_column(target, kept)
        if "column" not in target:  # an index needs none, and what was asked of the income goes with it
            for key in ("poverty_line", "denominator", "indicators"):
                target.pop(key, None)
        then()
        refresh_widgets()

    about = _("Income or consumption per person, a column of 0 and 1, or categories such as labour status.")
    nothing = _("(none)") if has_index(target) else None
    inputs.select(
        _("Target"), target, "column", kept.column_titles, name="target", nothing=nothing, help=about, after=changed
    )


def _target(work: Workspace, table: Table) -> None:
    target = work.draft.setdefault("target", {})
    pick = ColumnPicker(table.column_titles, target, "target")
    try:
        kept = work.kept("survey")
    except InputError:  # explained with the steps or the checks
        kept = table

    first, second, third = st.columns(3, vertical_alignment="bottom" if target.get("categories") else "top")
    with first:
        target_choice(work, kept)
    with second if target.get("categories") else first:
        kind_switch(target, kept)
    if not target.get("categories"):
        if target.get("column") or not has_index(target):
            first_line(target, table.column_titles, second, third)
        index_switch(target, kept, has_index(target))
        if has_index(target):
            index_form(work, kept)
        _indicators_of_a_number(pick, table)
        return
    categories_form(work, kept)
    first, second = st.columns([2, 1])
    with first:
        category_indicators_choice(target)
    with second:
        _groups(pick)


def _groups(pick: ColumnPicker) -> None:
    about = _("Such as sex. Each group gets its own estimates. With several columns, each combination is a group.")
    pick.several("by", _("Separately by"), about)


def _indicators_of_a_number(pick: ColumnPicker, table: Table) -> None:
    target = pick.values
    default = ["ratio" if "denominator" in target else "poverty_rate" if "poverty_line" in target else "mean"]
    offered = list(INDICATORS)
    if has_index(target):
        default = default_indicators(has_line="poverty_line" in target)
        of_index = [name for name in INDEX_INDICATORS if name != BOTH_WAYS or "poverty_line" in target]
        offered = of_index + (offered if target.get("column") else [])
    first, second = st.columns([2, 1])
    with first:
        chosen = inputs.multiselect(
            _("Indicators"),
            target,
            "indicators",
            offered,
            name=f"target-{'-'.join(default)}",
            default=default,
            show=lambda name: indicator_named(name).title,
        )
    with second:
        _groups(pick)
    if target.get("indicators") == []:
        del target["indicators"]
    if "ratio" in chosen:
        with first:
            about = _("The target's total is divided by this column's, as the unemployed by the labour force.")
            pick("denominator", _("Denominator of the ratio"), about, required=True)
    else:
        target.pop("denominator", None)
    if "fuzzy_supplementary" in chosen and not has_index(target):
        about = _("Columns from 0 (not deprived) to 1 (deprived), such as having no piped water.")
        inputs.multiselect(_("Deprivations"), target, "deprivations", table.columns, name="target", help=about)
    elif not has_index(target):
        target.pop("deprivations", None)
    if "poverty_line" in target:
        several = isinstance(target["poverty_line"], list)
        title = _("Further poverty lines and FGT orders")
        section = st.expander(title, several, key=widget_key("further-lines"), on_change="rerun", type="compact")
        if section.open:
            with section:
                further_lines(target, table.column_titles)
                another_order(target, chosen)


def _identifiers(pick: ColumnPicker) -> None:
    """Rare, so folded away unless they are in use."""
    in_use = any(pick.values.get(key) for key in ("id", "household", "excludes_sample"))
    title, key = _("Identifiers of rows and households"), widget_key(f"identifiers-{pick.name}")
    section = st.expander(title, in_use, key=key, on_change="rerun", type="compact")
    if not section.open:
        return
    first, second, third = section.columns(3, vertical_alignment="bottom")
    with first:
        about = _("The same code in the survey and the census. With it, EB keeps the sampled rows' own values.")
        pick("id", _("Row identifier"), about)
    with second:
        pick("household", _("Household identifier"), _("Lets a file of people be modelled by household."))
    if pick.name == "census":
        with third:
            about = _("The file holds only the units that were not sampled. EB then adds the survey's own.")
            inputs.checkbox(_("The sample is left out"), pick.values, "excludes_sample", name=pick.name, help=about)


def areas_columns(work: Workspace, table: Table) -> None:
    """Ask for the areas table's codes, names, levels and population."""
    values = work.draft["areas"]
    pick = ColumnPicker(_joined_titles(work, table), values, "areas")
    first, second, third = st.columns(3)
    with first:
        ColumnPicker(table.column_titles, values, "areas").area()
        pick(
            "province",
            _("Province"),
            _("A level between the area and the region. Built-in boundaries bring their own."),
        )
    with second:
        pick("name", _("Area name"))
        pick("region", _("Region"))
    with third:
        pick(
            "population",
            _("Population"),
            _("Used to add areas up. Without it, the census or the survey's weights are used."),
        )
        about = _(
            "An area that lacks a covariate takes the mean of the first of these that has it. Each case is reported."
        )
        levels = ["province", "region", "national"]
        inputs.multiselect(_("Fill gaps from"), values, "fill", levels, name="areas", show=LEVEL_TITLES.get, help=about)
    if "survey" not in work.draft:
        ready_made_choice(pick, table)
    if "period" in values or "period" in work.draft.get("survey", {}) or "survey" not in work.draft:
        period_choice(work, "areas", table)


def _joined_titles(work: Workspace, first: Table) -> dict[str, str]:
    tables = [first]
    for role in work.tables:
        if not role.startswith("join"):
            continue
        with suppress(InputError):  # explained at the top
            tables.append(work.prepared(role))
    names = joined_names([table.columns for table in tables])
    return {
        new: new + table.column_titles[old].removeprefix(old)
        for table, renamed in zip(tables, names, strict=True)
        for old, new in renamed.items()
    }


def joined_columns(work: Workspace, table: Table, role: str) -> None:
    """Ask for a joined table's area code."""
    with st.columns(2)[0]:
        ColumnPicker(table.column_titles, work.tables[role], role).area()


def census_columns(work: Workspace, table: Table) -> None:
    """Ask for the census's area code, count, household size and identifiers."""
    pick = ColumnPicker(table.column_titles, work.draft["census"], "census")
    first, second, third = st.columns(3)
    with first:
        pick.area()
    with second:
        pick("count", _("Count"), _("Only if a row stands for several identical people or households."))
    with third:
        pick("size", _("Household size"), _("Only if each row is a household. Leave it empty if each row is a person."))
    _identifiers(pick)
