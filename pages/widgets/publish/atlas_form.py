"""What goes into an atlas: its contents, its description, the quality rule and a fund."""

import pandas as pd
import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.shared import inputs
from pages.widgets.shared.forms import quality_form
from pages.widgets.shared.results import quality_bar
from pages.widgets.shared.state import rerun_afresh, widget_key
from pages.widgets.shared.tables import show_table
from pages.widgets.shared.text import note, paragraph
from sae_core.advice.recommendation import lead_estimator
from sae_core.language import _, format_number, format_percent
from sae_core.post_estimation.covariances import has_categories
from sae_core.post_estimation.fund import REVEALS, AreasWithoutEstimate, counted_rate, nothing_to_count, share_out
from sae_core.post_estimation.populations import count_title, is_of_poverty
from sae_core.problems import InputError
from sae_core.reporting.atlas.descriptions import FOLLOWS_FROM_OTHERS, follow_from_each_other
from sae_core.reporting.atlas.publishing import chosen
from sae_core.study.results import EstimatorResult, Run


def contents_form(run: Run, values: inputs.Values) -> None:
    """Ask which estimators and indicators the atlas holds."""
    first, second = st.columns(2)
    titles = {result.name: result.title for result in run.estimators}
    _forget_unknown(values, "estimators", list(titles))
    with first:
        about = _("Readers find one method easiest. The first is the one that they see.")
        estimators = inputs.multiselect(
            _("Estimators"),
            values,
            "estimators",
            list(titles),
            name=f"publish-{'-'.join(titles)}",
            default=[lead_estimator(run)],
            show=titles.get,
            help=about,
        ) or [lead_estimator(run)]
    served = {
        name: run.indicator(name).title
        for result in run.estimators
        if result.name in estimators
        for name in result.tables
    }
    _forget_unknown(values, "indicators", list(served))
    with second:
        inputs.multiselect(
            _("Indicators"),
            values,
            "indicators",
            list(served),
            name=f"publish-{'-'.join(served)}",
            default=list(served),
            show=served.get,
        )


def _forget_unknown(values: inputs.Values, key: str, known: list[str]) -> None:
    if kept := [name for name in values.pop(key, []) if name in known]:
        values[key] = kept


def description_form(work: Workspace, run: Run, values: inputs.Values) -> None:
    """Ask for the atlas's title, source, years and notes."""
    first, second = st.columns(2)
    with first:
        inputs.text(_("Title"), values if "title" in values else work.draft, "title", name="study")
    with second:
        inputs.text(_("Source"), values, "source", name="publish", help=_("Who made the data and the estimates."))
    labels = {
        "survey_year": _("Survey year"),
        "census_year": _("Census year"),
        "poverty_line": _("Poverty line"),
        "currency": _("Currency"),
    }
    if has_categories(run) and not values.get("poverty_line"):
        del labels["poverty_line"]
    about = {"poverty_line": _("As readers should see it, such as 107,347 a person a month.")}
    for cell, (key, label) in zip(st.columns(len(labels)), labels.items(), strict=True):
        with cell:
            inputs.text(label, values, key, name="publish", help=about.get(key))
    inputs.text(_("Notes for readers"), values, "notes", name="publish", lines=True)


def quality_preview(work: Workspace, run: Run) -> None:
    """Show what the quality rule suppresses, with the form that changes it."""
    estimators, indicators = chosen(run)
    shown: dict[tuple[str, str | None, str], list[EstimatorResult]] = {}
    for result in run.estimators:
        for name in result.tables:
            if result.name in estimators and name in indicators:
                shown.setdefault((result.name, result.data.group, name), []).append(result)
    tiles, hidden = [], []
    for (_estimator, _group, name), results in shown.items():
        latest = results[-1]
        title = " · ".join(filter(None, map(str, (run.indicator(name).title, latest.data.group_title, latest.title))))
        own = [
            each.tables[name]
            .assign(title=title, period=each.data.period, people=each.data.population)
            .loc[lambda table: table["quality"] == "suppress"]
            for each in results
        ]
        overall = _(
            "In all {periods} periods, {hidden} of {count} estimates are suppressed.",
            periods=len(results),
            hidden=sum(map(len, own)),
            count=sum(len(each.tables[name]) for each in results),
        )
        heading = " · ".join(filter(None, (title, latest.data.period)))
        remarks = [(overall, "")] if len(results) > 1 else []
        tiles.append(quality_bar(heading, latest.tables[name], *remarks))
        hidden += own
    st.html(f'<div class="tiles" style="--narrowest: 280px">{"".join(tiles)}</div>')
    every = pd.concat(hidden)
    if len(every) and follow_from_each_other([run.indicator(name) for name in indicators]):
        note(FOLLOWS_FROM_OTHERS)
    section = st.expander(
        _("Change the rule, and see what it hides ({count})", count=len(every)),
        key="quality-rule",
        on_change="rerun",
        type="compact",
    )
    if section.open:
        with section:
            quality_form(work.draft.setdefault("quality", {}), [run.indicator(name) for name in indicators])
            titles = {
                "title": _("Estimates"),
                **({"period": _("Period")} if run.data.periods else {}),
                "name": _("Area"),
                "cv": _("CV"),
                "n": _("Sample size"),
                "people": _("Population"),
            }
            formats = {titles["cv"]: format_percent, titles["n"]: format_number, titles["people"]: format_number}
            if len(every):
                show_table(
                    every.sort_values("people", ascending=False)[list(titles)]
                    .rename(columns=titles)
                    .reset_index(drop=True),
                    formats,
                )


def fund_form(work: Workspace, run: Run, values: inputs.Values) -> bool:
    """Edit the fund and show its shares. Returns whether it is free of faults, or absent."""
    if (rate := counted_rate(run)) is None:
        paragraph(str(nothing_to_count(run)))
        values.pop("fund", None)
        return True
    fund = values.setdefault("fund", {})
    first, second = st.columns(2)
    with first:
        about = (
            _("Shared among all areas in proportion to their number of poor. Leave it empty for no fund.")
            if is_of_poverty(rate)
            else _(
                "Shared by the number of people in the smallest category that is published. Leave it empty for no fund."
            )
            if rate.categories
            else _("Shared in proportion to each area's number of people with the target. Leave it empty for no fund.")
        )
        inputs.number(_("Amount to share"), fund, "amount", name="fund", least=0.01, most=9e13, help=about, digits=16)
    spec = run.study.settings.publish.fund
    if spec is None:
        return True
    with second:
        titles = {result.name: result.title for result in run.estimators}
        inputs.select(_("By the estimates of"), fund, "estimator", titles, name="fund", default=chosen(run)[0][0])
    if spec.leave_out:
        # New data may lack an area that was left out.
        names = [run.data.names.get(code, code) for code in spec.leave_out]
        with st.container(horizontal=True, vertical_alignment="center", key="step-fund", wrap=False):
            paragraph(_("Left out of the fund: {areas}", areas=names))
            if st.button(_("Undo"), key="undo-fund", type="tertiary"):
                del fund["leave_out"]
                rerun_afresh()
    try:
        allocation = work.remember(
            "fund",
            (work.run, spec, rate.name, run.study.settings.quality, chosen(run)[0][0]),
            lambda: share_out(run, spec, chosen(run)[0][0]),
        )
    except InputError as error:
        note(error, "serious")
        if isinstance(error, AreasWithoutEstimate) and st.button(
            _("Leave those areas out"), key=widget_key("leave-out")
        ):
            fund["leave_out"] = [*spec.leave_out, *error.codes]
            rerun_afresh()
        return False
    money = {"amount": _("Amount"), "lower": _("Lower (95%)"), "upper": _("Upper (95%)")}
    counted = str(count_title(rate))
    if allocation.category or allocation.line or allocation.period:
        paragraph(_("Shared by: {counted}", counted=" · ".join(filter(None, (counted, allocation.period)))), "strong")
    headings = {"name": _("Area"), "region": _("Region"), "poor": counted, **money}
    table = allocation.table().sort_values("amount", ascending=False)[list(headings)].rename(columns=headings)
    formats = dict.fromkeys(
        money.values(), lambda value: format_number(value, 17 if allocation.decimals == 0 else len(str(int(value))) + 2)
    )
    show_table(
        table.dropna(axis="columns", how="all"),
        formats | {headings["poor"]: lambda value: format_number(round(value))},
        height=250,
    )
    inputs.toggle(_("Show the shares in the atlas"), fund, "publish", name="fund")
    paragraph(_("Either way, they are in “Your results”, below."))
    if allocation.areas["suppressed"].any():
        note(REVEALS, "warning")
    return True
