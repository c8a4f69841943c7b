"""The steps that prepare a table: those in place, and a form for one more."""

import copy
from collections.abc import Callable, Iterator
from functools import partial

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.data.step_forms import FORMS, StepForm
from pages.widgets.shared import inputs
from pages.widgets.shared.remedies import explain
from pages.widgets.shared.state import rerun_afresh, view_choices, widget_key
from pages.widgets.shared.text import paragraph
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.tables.crosswalks import CROSSWALK_TITLES
from sae_core.tables.table import Table

Step = tuple[str, Callable[[], object]]


def preparation(work: Workspace, role: str, table: Table) -> None:
    """Show the form for a new step, and the steps in place. `table` has the prepared columns."""
    values = work.section(role)
    section = st.expander(
        _("Prepare: recode, filter, new columns, area codes"), key=f"prepare-{role}", on_change="rerun", type="compact"
    )
    if section.open:
        with section:
            _add_step(work, role, values, table)
    steps_in_place(role, values)


def steps_in_place(role: str, values: inputs.Values) -> None:
    """List a table's steps, each with a button that undoes it."""
    for position, (text, remove) in enumerate(_steps(values)):
        with st.container(horizontal=True, vertical_alignment="center", key=f"step-{role}-{position}", wrap=False):
            paragraph(text)
            if st.button(_("Undo"), key=f"undo-{role}-{position}", type="tertiary"):
                remove()
                rerun_afresh()


def count_steps(values: inputs.Values) -> int:
    """Count the steps in place."""
    return len(list(_steps(values)))


def _add_step(work: Workspace, role: str, values: inputs.Values, table: Table) -> None:
    offered = {name: title for name, (title, _form) in FORMS.items() if role == "census" or name != "area_covariates"}
    kind = inputs.select(_("What do you need?"), view_choices(), f"step-{role}", offered, name="prepare")
    if kind is None:
        return
    changed = copy.deepcopy(values)
    complete = FORMS[kind][1](StepForm(work, role, table, changed, f"{role}-{kind}"))
    asked = widget_key(f"asked-{role}-{kind}")
    if st.button(_("Apply"), key=f"apply-{role}", type="primary", disabled=not complete):
        st.session_state[asked] = changed
    # The attempt is remembered, so that a question that it raises can still be answered.
    if complete and st.session_state.get(asked) == changed:
        try:
            work.prepared(role, changed)
        except InputError as error:
            explain(work, error, f"step-{role}")
            return
        values.clear()
        values.update(changed)
        del view_choices()[f"step-{role}"]
        rerun_afresh()


def _steps(values: inputs.Values) -> Iterator[Step]:
    for column, codes in values.get("missing", {}).items():
        yield (
            _("In {column}, these count as missing: {codes}", column=column, codes=codes),
            partial(values["missing"].pop, column),
        )
    for step in values.get("derive", []):
        yield _derived(step), partial(_undo_column, values, step)
    for column, pairs in values.get("recode", {}).items():
        empty = _("(missing)")
        changes = [f"{old or empty} → {empty if new == '' else new}" for old, new in pairs.items()]
        yield (
            _("In {column}, categories change: {changes}", column=column, changes=changes),
            partial(values["recode"].pop, column),
        )
    for condition in values.get("keep", []):
        limits = [f"{sign} {condition[key]:g}" for key, sign in (("min", "≥"), ("max", "≤")) if key in condition]
        rule = [*condition.get("values", []), *limits]
        yield (
            _("Only rows where {column} is {rule}", column=condition["column"], rule=rule),
            partial(values["keep"].remove, condition),
        )
    if values.get("area_labels"):
        yield _("Areas go by their value labels, not by their codes"), partial(values.pop, "area_labels")
    if mask := values.get("area_mask"):
        text = _("Area codes are read as {mask}, where # is kept, x is dropped and 0 is added", mask=mask)
        yield text, partial(values.pop, "area_mask")
    if values.get("area_confirmed"):
        yield _("You confirmed that the areas are right as they are"), partial(values.pop, "area_confirmed")
    if values.get("rename"):
        changes = [f"{old} → {new}" for old, new in values["rename"].items()]
        yield _("Areas renamed: {changes}", changes=changes), partial(values.pop, "rename")
    if name := values.get("crosswalk"):
        yield (
            _("Old codes are updated by: {name}", name=CROSSWALK_TITLES.get(name, name)),
            partial(values.pop, "crosswalk"),
        )
    for key in ("area_means", "area_shares"):
        if values.get(key):
            yield _("Area covariates are computed from {columns}", columns=values[key]), partial(values.pop, key)
    for column in values.get("accept_differences", []):
        yield (
            _("{column} is used although it differs a little from the survey's", column=column),
            partial(values["accept_differences"].remove, column),
        )


def _undo_column(values: inputs.Values, step: inputs.Values) -> None:
    """A recode of the new column goes with it, since it would fail or change other values."""
    values["derive"].remove(step)
    values.get("recode", {}).pop(step["name"], None)


def _derived(step: inputs.Values) -> str:
    names = {"name": step["name"], "column": step["column"]}
    texts = {
        "copy": _("{name} is a copy of {column}", **names),
        "lookup": _("{name} is looked up by {column}", **names),
        "classes": _(
            "{name} is {column} in classes, cut at {limits}",
            limits=[f"{limit:g}" for limit in step.get("limits", [])],
            **names,
        ),
        "transform": _("{name} is {function}({column})", function=step.get("function"), **names),
        "yes_no": _("{name} is 1 where {column} is {values}, and 0 elsewhere", values=step.get("values"), **names),
        "per_person": _(
            "{name} is {column} divided by the household's scale, from {size}", size=step.get("size"), **names
        ),
    }
    return texts[step["method"]]
