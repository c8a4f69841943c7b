"""Saying what each table's columns mean."""

from contextlib import suppress
from dataclasses import dataclass

import streamlit as st

from pages.widgets import inputs
from pages.widgets.state import refresh_widgets, widget_key
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.area_data import joined_names
from sae_core.study.geography import LEVEL_TITLES
from sae_core.study.guess import guess_ready_made
from sae_core.study.sections import READY_MADE_KEYS
from sae_core.study.workspace import Workspace
from sae_core.survey.indicators import INDICATORS
from sae_core.tables.table import Table


@dataclass(frozen=True)
class ColumnPicker:
    titles: dict[str, str]
    values: inputs.Values
    name: str

    def __call__(self, key: str, label: str, help: str | None = None, *, required: bool = False) -> None:
        inputs.select(
            label, self.values, key, self.titles, name=self.name, nothing=None if required else _("(none)"), help=help
        )

    def area(self) -> None:
        about = _("The comuna, province or municipality. 1101 and 01101 count as the same.")
        if isinstance(self.values.get("area"), list):
            inputs.multiselect(
                _("Area code"), self.values, "area", list(self.titles), name=f"{self.name}-parts", help=about
            )
            if len(self.values["area"]) != len(self.values.get("area_digits", [])):
                self.values.pop("area_digits", None)
        else:
            self("area", _("Area code"), about, required=True)


def survey_columns(work: Workspace, table: Table) -> None:
    target = work.draft.setdefault("target", {})
    pick, pick_target = (
        ColumnPicker(table.column_titles, work.draft["survey"], "survey"),
        ColumnPicker(table.column_titles, target, "target"),
    )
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
    first, second, third = st.columns(3)
    with first:
        pick_target(
            "column", _("Target"), _("Income or consumption per person, or a column of 0 and 1."), required=True
        )
    _poverty_line(pick_target, second, third)
    default = ["ratio" if "denominator" in target else "poverty_rate" if "poverty_line" in target else "mean"]
    first, second = st.columns([2, 1])
    with first:
        chosen = inputs.multiselect(
            _("Indicators"),
            target,
            "indicators",
            list(INDICATORS),
            name=f"target-{default[0]}",
            default=default,
            show=lambda name: INDICATORS[name].title,
        )
    with second:
        pick_target("by", _("Separately by"), _("Such as sex. Every estimator is fitted once for each group."))
    if target.get("indicators") == []:
        del target["indicators"]
    if "ratio" in chosen:
        with first:
            about = _("The target's total is divided by this column's, as the unemployed by the labour force.")
            pick_target("denominator", _("Denominator of the ratio"), about, required=True)
    else:
        target.pop("denominator", None)
    if "fuzzy_supplementary" in chosen:
        about = _("Columns from 0 (not deprived) to 1 (deprived), such as having no piped water.")
        inputs.multiselect(_("Deprivations"), target, "deprivations", table.columns, name="target", help=about)
    else:
        target.pop("deprivations", None)


def _poverty_line(
    pick: ColumnPicker, kind_cell: st.delta_generator.DeltaGenerator, value_cell: st.delta_generator.DeltaGenerator
) -> None:
    line = pick.values.get("poverty_line")
    kinds = {
        "none": _("(none)"),
        "column": _("A column"),
        "number": _("A fixed amount"),
        "median": _("A share of the median"),
    }
    stored = (
        "none"
        if line is None
        else "column"
        if isinstance(line, str)
        else "median"
        if isinstance(line, dict)
        else "number"
    )
    key = widget_key("line-kind")

    def start_over() -> None:
        pick.values.pop("poverty_line", None)
        if st.session_state[key] == "median":
            pick.values["poverty_line"] = {"median_share": 0.6}

    kind = kind_cell.selectbox(
        _("Poverty line"),
        list(kinds),
        list(kinds).index(stored),
        kinds.__getitem__,
        key,
        _("Poor means below the line."),
        start_over,
    )
    with value_cell:
        if kind == "column":
            pick("poverty_line", _("Column with the line"), required=True)
        elif kind == "number":
            inputs.number(_("Amount per person"), pick.values, "poverty_line", name="line-amount", least=0)
        elif kind == "median":
            inputs.number(
                _("Share of the median"), pick.values["poverty_line"], "median_share", name="line", least=0.01, most=10
            )


def areas_columns(work: Workspace, table: Table) -> None:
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
    if "survey" in work.draft:
        return
    key = widget_key("ready-made")

    def switch() -> None:
        for name in READY_MADE_KEYS:
            values.pop(name, None)
        if st.session_state[key]:
            values.update({"direct": table.columns[-1], **guess_ready_made(table)})
        refresh_widgets()

    if st.toggle(
        _("This table has ready-made direct estimates (no survey needed)"), "direct" in values, key, on_change=switch
    ):
        _ready_made_columns(pick)


def _joined_titles(work: Workspace, first: Table) -> dict[str, str]:
    tables = [first]
    for role in (role for role in work.tables if role.startswith("join")):
        with suppress(InputError):  # explained on that table's own card
            tables.append(work.prepared(role))
    names = joined_names([table.columns for table in tables])
    return {
        new: new + table.column_titles[old].removeprefix(old)
        for table, renamed in zip(tables, names, strict=True)
        for old, new in renamed.items()
    }


def joined_columns(work: Workspace, table: Table, role: str) -> None:
    with st.columns(2)[0]:
        ColumnPicker(table.column_titles, work.tables[role], role).area()


def _ready_made_columns(pick: ColumnPicker) -> None:
    first, second, third = st.columns(3)
    with first:
        pick("direct", _("Direct estimate"), _("Empty where an area has no sample."), required=True)
        pick("variance", _("Its variance"))
        pick("n", _("Sample size"))
    with second:
        inputs.select(
            _("Indicator"),
            pick.values,
            "indicator",
            list(INDICATORS),
            name="areas",
            default="mean",
            show=lambda name: INDICATORS[name].title,
        )
        pick("se", _("Or its standard error"))
    with third:
        units = {"fraction": _("Plain numbers (0.25)"), "percent": _("Percentages (25)")}
        inputs.select(_("Unit"), pick.values, "unit", units, name="areas", default="fraction")
        pick("n_eff", _("Effective sample size"), _("With it, a rate is modelled on the arcsine scale."))


def census_columns(work: Workspace, table: Table) -> None:
    pick = ColumnPicker(table.column_titles, work.draft["census"], "census")
    first, second, third = st.columns(3)
    with first:
        pick.area()
    with second:
        pick("count", _("Count"), _("Only if a row stands for several identical people or households."))
    with third:
        pick("size", _("Household size"), _("Only if each row is a household. Leave it empty if each row is a person."))
