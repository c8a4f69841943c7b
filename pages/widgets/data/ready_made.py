"""The columns of direct estimates that come ready-made in the areas table."""

import streamlit as st

from pages.session.guess import guess_ready_made
from pages.widgets.data.column_picker import ColumnPicker
from pages.widgets.shared import inputs
from pages.widgets.shared.state import refresh_widgets, widget_key
from pages.widgets.shared.text import paragraph, plain
from sae_core.language import _, format_percent
from sae_core.study.spec.sections import READY_MADE_KEYS
from sae_core.survey.indicators import INDICATORS, indicator_named
from sae_core.tables.table import Table


def ready_made_choice(pick: ColumnPicker, table: Table) -> None:
    """Ask whether the table has ready-made direct estimates, and in which columns."""
    values, key = pick.values, widget_key("ready-made")

    def switch() -> None:
        for name in READY_MADE_KEYS:
            values.pop(name, None)
        if st.session_state[key]:
            values.update({"direct": table.columns[-1], **guess_ready_made(table)})
        refresh_widgets()

    if not st.toggle(
        _("This table has ready-made direct estimates (no survey needed)"), "direct" in values, key, on_change=switch
    ):
        return
    _columns(pick)
    title, key = _("Further ready-made indicators"), widget_key("further-estimates")
    section = st.expander(title, bool(values.get("further")), key=key, on_change="rerun", type="compact")
    if section.open:
        with section:
            _further(pick)


def _columns(pick: ColumnPicker) -> None:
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
            name=pick.name,
            default="mean",
            show=lambda name: indicator_named(name).title,
        )
        pick("se", _("Or its standard error"))
    with third:
        units = {"fraction": _("Plain numbers (0.25)"), "percent": _("Percentages (25)")}
        inputs.select(_("Unit"), pick.values, "unit", units, name=pick.name, default="fraction")
        pick("n_eff", _("Effective sample size"), _("With it, a rate is modelled on the arcsine scale."))
    _interval(pick)


def _interval(pick: ColumnPicker) -> None:
    """Offer a margin of error or an interval in place of a variance."""
    values = pick.values
    if values.get("variance") or values.get("se"):
        for key in ("margin", "lower", "upper", "confidence"):
            values.pop(key, None)
        return
    first, second, third = st.columns(3)
    with first:
        pick("margin", _("Or its margin of error"))
    with second:
        pick("lower", _("Or its interval's lower bound"))
    with third:
        pick("upper", _("And its upper bound"))
    if values.get("margin") or values.get("lower"):
        about = _("The publisher states it. The American Community Survey uses 90%.")
        levels = {level: format_percent(level, 0) for level in (0.9, 0.95, 0.99)}
        with first:
            inputs.select(_("Confidence level"), values, "confidence", levels, name=pick.name, help=about)


def _further(first: ColumnPicker) -> None:
    further = first.values.get("further", [])

    def remove(position: int) -> None:
        del further[position]
        for later in further[position:]:
            del later.get("covariances", [])[position + 1 : position + 2]
        refresh_widgets()

    def add() -> None:
        first.values.setdefault("further", []).append({})

    paragraph(_("Each is estimated too. Multivariate Fay-Herriot also needs their sampling covariances."))
    for position, values in enumerate(further):
        with st.container(border=True, key=f"further{position}"):
            pick = ColumnPicker(first.titles, values, f"further{position}")
            _columns(pick)
            _covariances(pick, [each.get("direct", "…") for each in (first.values, *further[:position])])
            st.button(
                _("Remove"), f"remove-{pick.name}", None, remove, (position,), type="tertiary", icon=":material/close:"
            )
    st.button(_("Add an indicator"), "add-further", None, add, icon=":material/add:")


def _covariances(pick: ColumnPicker, earlier: list[str]) -> None:
    """The study holds them only once all are chosen."""
    stored, chosen = dict(enumerate(pick.values.get("covariances", []))), []
    cells = [cell for _row in range(0, len(earlier), 3) for cell in st.columns(3)]
    for position, (column, cell) in enumerate(zip(earlier, cells, strict=False)):
        with cell:
            label, own = plain(_("Covariance with {column}", column=column)), {"column": stored.get(position)}
            name = f"{pick.name}-covariance{position}"
            chosen.append(inputs.select(label, own, "column", pick.titles, name=name, nothing=_("(none)")))
    pick.values.pop("covariances", None)
    if all(chosen):
        pick.values["covariances"] = chosen
