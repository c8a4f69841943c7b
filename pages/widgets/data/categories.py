"""Sorting a target's values into categories, and choosing their ratios and indicators."""

from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

from pages.session.category_draft import UNEMPLOYMENT_RATE, CategoryDraft, few_values, set_kind, unused_name
from pages.session.workspace import Workspace
from pages.widgets.shared import inputs
from pages.widgets.shared.state import refresh_widgets, widget_key
from pages.widgets.shared.text import note, paragraph, plain
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.spec.categories import SHARE, TOTAL, category_title, share_of, total_of
from sae_core.tables.table import Table


def kind_switch(target: inputs.Values, table: Table) -> None:
    """Show the switch between a numeric and a categorical target.

    Only for a column that could be categories, so a study of incomes never sees it.
    """
    if not (target.get("categories") or few_values(table, target.get("column", ""))):
        return
    key = widget_key("categorical")

    def switch() -> None:
        set_kind(target, table, categorical=st.session_state[key])
        refresh_widgets()

    about = _("Such as employed, unemployed and inactive. Each gets its share and its number of people.")
    st.toggle(_("Its values are categories"), bool(target.get("categories")), key, about, switch)


def categories_form(work: Workspace, table: Table) -> None:
    """Edit the target's categories and ratios. `table` has the rows that the filter keeps."""
    draft = CategoryDraft(work.draft["target"], [each.values for each in work.estimators])
    with st.container(border=True, key="categories"):
        _categories(draft, table)
        _ratios(draft)
        if refusal := st.session_state.pop("name-refused", None):
            note(refusal, "warning")


def category_indicators_choice(target: inputs.Values) -> None:
    draft = CategoryDraft(target)
    titles = {SHARE: _("Every category's share"), TOTAL: _("Every category's number")}
    titles |= {each.name: str(each.title) for name in draft.categories for each in (share_of(name), total_of(name))}

    def store(chosen: list[str]) -> None:
        target.pop("indicators", None)
        if wanted := chosen or list(draft.ratios):
            target["indicators"] = wanted

    chosen = [name for name in target.get("indicators", [SHARE, TOTAL]) if name not in draft.ratios]
    label = _("Indicators, besides the ratios") if draft.ratios else _("Indicators")
    _several(label, titles, chosen, "category-indicators", store)


def _categories(draft: CategoryDraft, table: Table) -> None:
    column = draft.target.get("column", "")
    labels, categories = table.value_labels.get(table.find(column) or "", {}), draft.categories
    titles = {code: f"{code} ({labels[code]})" if code in labels else code for code in few_values(table, column)}
    paragraph(_("Name each category. To merge two, add the values of one to the other, or give them the same name."))
    with st.container(gap="xsmall"):
        for cell, title in zip(st.columns([1, 2], gap="xsmall"), (_("Category"), _("Values")), strict=True):
            with cell:
                paragraph(title, "strong")
        for number, (name, codes) in enumerate(categories.items(), start=1):
            left, right = st.columns([1, 2], gap="xsmall")
            with left:
                label = _("Name of category {number}", number=number)
                _name(label, name, f"category{number}", partial(draft.rename, name), visible=False)
            with right:
                label = _("Values of category {number}", number=number)
                _several(label, titles, codes, f"category{number}-values", partial(draft.assign, name), visible=False)
    placed = {code.casefold() for codes in categories.values() for code in codes}
    strays = [code for code in titles if code.casefold() not in placed]
    if strays:
        note(_("In no category yet: {values}.", values=[titles[code] for code in strays]), "warning")
        name = labels.get(strays[0], strays[0])
        name = unused_name(name, categories) if name in categories else name
        label = plain(_("Make {value} a category", value=titles[strays[0]]))
        _button(label, "add-category", partial(draft.assign, name, strays[:1]), ":material/add:")


def _ratios(draft: CategoryDraft) -> None:
    titles = {name: name for name in draft.categories}
    for number, (name, parts) in enumerate(draft.ratios.items(), start=1):
        first, second, third, last = st.columns([3.1, 3.4, 5, 1.2], gap="xsmall", vertical_alignment="bottom")
        with first:
            _name(_("Ratio"), str(category_title(name)), f"ratio{number}", partial(draft.rename_ratio, name))
        for cell, part, label in ((second, "of", _("People who are")), (third, "among", _("Among those who are"))):
            with cell:
                _several(label, titles, parts[part], f"ratio{number}-{part}", partial(parts.__setitem__, part))
        with last:
            _button(_("Remove"), f"remove-ratio{number}", partial(draft.rename_ratio, name, None))
    with st.container(horizontal=True):
        if rate := draft.unemployment_rate():
            add = partial(draft.add_ratio, UNEMPLOYMENT_RATE, rate)
            _button(_("Add the unemployment rate"), "add-unemployment-rate", add, ":material/add:")
        add = partial(draft.add_ratio, unused_name(_("Ratio"), draft.ratios), {"of": [], "among": []})
        _button(_("Add a ratio of categories"), "add-ratio", add, ":material/add:")


def _changing(name: str, content: object, apply: Callable[[Any], None]) -> dict[str, Any]:
    """The `key` and `on_change` of a widget that others can change.

    Its key follows its content. Refreshing all widgets instead would swallow what is being typed in the next one.
    """
    key = widget_key(f"{name}-{hash(repr(content))}")

    def change() -> None:
        try:
            apply(st.session_state[key])
        except InputError as error:
            st.session_state["name-refused"] = error
            refresh_widgets()

    return {"key": key, "on_change": change}


def _name(label: str, name: str, key: str, rename: Callable[[str], None], *, visible: bool = True) -> None:
    st.text_input(
        label,
        name,
        label_visibility="visible" if visible else "collapsed",
        **_changing(key, name, lambda typed: rename(" ".join(typed.split()))),
    )


def _several(
    label: str,
    titles: dict[str, str],
    chosen: list[str],
    key: str,
    store: Callable[[list[str]], None],
    *,
    visible: bool = True,
) -> None:
    st.multiselect(
        label,
        list(dict.fromkeys([*titles, *chosen])),
        chosen,
        lambda option: titles.get(option, option),
        placeholder=_("Choose…"),
        filter_mode="contains",
        select_all=False,
        wrap=True,
        label_visibility="visible" if visible else "collapsed",
        **_changing(key, chosen, store),
    )


def _button(label: str, key: str, act: Callable[[], None], icon: str | None = None) -> None:
    st.button(label, key, on_click=act, type="tertiary", icon=icon)
