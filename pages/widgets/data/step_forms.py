"""One small form for each kind of step. Each writes its step into a copy of the table's section."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import pandas as pd
import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.shared import inputs
from pages.widgets.shared.state import widget_key
from pages.widgets.shared.text import note
from sae_core.language import Message, _, msg
from sae_core.modelling.design_matrix import sorted_levels
from sae_core.problems import InputError
from sae_core.tables.crosswalks import CROSSWALK_TITLES, read_crosswalk
from sae_core.tables.numbers import read_numbers
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table

_MOST_LISTED = 2000


@dataclass(frozen=True)
class StepForm:
    """The widgets that the steps' forms share, and the section that they write to."""

    work: Workspace
    role: str
    table: Table
    section: inputs.Values
    name: str

    def key(self, part: str) -> str:
        return widget_key(f"step-{self.name}-{part}")

    def column(self, label: str = "", part: str = "column") -> str | None:
        titles = self.table.column_titles
        return st.selectbox(
            label or _("Column"),
            list(titles),
            None,
            titles.__getitem__,
            self.key(part),
            placeholder=_("Choose…"),
            filter_mode="contains",
        )

    def columns(self, label: str, part: str) -> list[str]:
        return st.multiselect(label, self.table.columns, key=self.key(part), placeholder=_("Choose…"), select_all=False)

    def categories(self, column: str | None, label: str, *, with_missing: bool = False) -> list[str]:
        """Ask for some of a column's categories. Others can be typed: only the first of very many are listed."""
        labels = self.work.categories(self.role, column) if column else pd.Series([], dtype="str")
        named = self.table.value_labels.get(column or "", {})
        titles = {
            code: f"{code} ({named[code]})" if code in named else code for code in sorted_levels(labels)[:_MOST_LISTED]
        }
        if with_missing and labels.isna().any():
            titles[""] = _("(missing)")
        return st.multiselect(
            label,
            list(titles),
            format_func=lambda code: titles.get(code, code),
            key=self.key(f"categories-{column}"),
            placeholder=_("Choose…"),
            accept_new_options=True,
            filter_mode="contains",
            select_all=False,
        )

    def derive(self, method: str, column: str | None, *, complete: bool = True, **rest: object) -> bool:
        """Ask for a new column's name and add its step. Returns whether the step is complete."""
        name = st.text_input(
            _("Name of the new column"), key=self.key("name"), help=_("An existing name replaces that column.")
        ).strip()
        self.section.setdefault("derive", []).append({"name": name, "method": method, "column": column, **rest})
        return bool(name and column and complete)


def _recode(form: StepForm) -> bool:
    column = form.column()
    old = form.categories(column, _("Categories to change"), with_missing=True)
    new = st.text_input(_("Change them into"), key=form.key("new")).strip()
    form.section.setdefault("recode", {}).setdefault(column, {}).update(dict.fromkeys(old, new))
    return bool(old and new)


def _missing(form: StepForm) -> bool:
    column = form.column()
    codes = form.categories(column, _("Codes that mean no answer"))
    form.section.setdefault("missing", {}).setdefault(column, []).extend(codes)
    return bool(column and codes)


def typed_limits(key: str, value: str = "", width: int | Literal["stretch"] = "stretch") -> list[float]:
    """Ask where classes start. The answer is empty while it cannot be read."""
    label = _("Where each new class starts, separated by semicolons")
    about = _("With 15; 30; 65, class 1 is under 15, class 2 is from 15 to under 30, and class 4 is 65 and over.")
    typed = st.text_input(label, value, key=key, help=about, width=width)
    readings = read_numbers([part for part in typed.replace(", ", ";").split(";") if part.strip()])
    if readings.is_number.all() and not readings.is_ambiguous.any():
        return list(readings.values(".").tolist())
    note(_("Write plain numbers, without thousands separators, such as 15; 30; 65."), "warning")
    return []


def _classes(form: StepForm) -> bool:
    column, limits = form.column(), typed_limits(form.key("limits"))
    return form.derive("classes", column, complete=bool(limits), limits=limits)


def _yes_no(form: StepForm) -> bool:
    column = form.column()
    chosen = form.categories(column, _("Categories that count as yes (1)"))
    return form.derive("yes_no", column, complete=bool(chosen), values=chosen)


def _per_person(form: StepForm) -> bool:
    column, size = form.column(_("Household income")), form.column(_("Household size"), "size")
    scales = {
        "heads": _("The number of people"),
        "power": _("The number of people, to a power"),
        "oecd": _("The modified OECD scale"),
    }
    scale = st.selectbox(_("Divide by"), list(scales), format_func=scales.__getitem__, key=form.key("scale"))
    rest: dict[str, object] = {}
    if scale == "power":
        rest["exponent"] = st.number_input(_("Power (0.5 is the square root)"), 0.01, 1.0, 0.5, key=form.key("power"))
    if scale == "oecd":
        rest["children"] = form.column(_("Children under 14"), "children")
    return form.derive("per_person", column, complete=bool(size) and all(rest.values()), size=size, **rest)


def _transform(form: StepForm) -> bool:
    column = form.column()
    functions = {
        "log": _("Log"),
        "log1p": _("Log of 1 plus the value"),
        "sqrt": _("Square root"),
        "square": _("Square"),
        "logit": _("Logit"),
        "arcsine": _("Arcsine of the square root"),
        "months_to_years": _("Completed years, from months"),
    }
    function = st.selectbox(_("Function"), list(functions), format_func=functions.__getitem__, key=form.key("function"))
    return form.derive("transform", column, function=function)


def _copy(form: StepForm) -> bool:
    return form.derive("copy", form.column())


def _keep_categories(form: StepForm) -> bool:
    column = form.column()
    chosen = form.categories(column, _("Categories to keep"))
    form.section.setdefault("keep", []).append({"column": column, "values": chosen})
    return bool(column and chosen)


def _keep_range(form: StepForm) -> bool:
    column, labels = form.column(), {"min": _("From (included)"), "max": _("To (included)")}
    limits = {
        key: cell.number_input(label, value=None, format="%.10g", key=form.key(key))
        for (key, label), cell in zip(labels.items(), st.columns(2), strict=True)
    }
    given = {key: value for key, value in limits.items() if value is not None}
    form.section.setdefault("keep", []).append({"column": column, **given})
    return bool(column and given)


def _area_columns(form: StepForm) -> bool:
    columns = form.columns(_("The parts of the code in order, or the region and then the name"), "parts")
    about = _("Only if the widest value in a column is too short. With 2; 3, state 1 and county 5 make 01005.")
    typed = st.text_input(
        _("Digits of each part, separated by semicolons (optional)"), key=form.key("digits"), help=about
    )
    digits = [int(part) for part in typed.replace(",", ";").split(";") if part.strip().isdecimal()]
    form.section.pop("area_digits", None)
    form.section.update({"area": columns, **({"area_digits": digits} if digits else {})})
    return len(columns) > 1 and len(digits) in (0, len(columns))


def _crosswalk(form: StepForm) -> bool:
    titles = {name: str(title) for name, title in CROSSWALK_TITLES.items()}
    name = st.selectbox(
        _("A built-in list of changes"),
        list(titles),
        None,
        titles.__getitem__,
        form.key("name"),
        placeholder=_("Choose…"),
    )
    upload = st.file_uploader(
        _("Or your own table, with the old codes in one column and the new ones in the next"), key=form.key("file")
    )
    if upload:
        name = form.work.remember(
            f"crosswalk {form.role}", upload.file_id, lambda: form.work.store(upload.name, upload)
        )
        try:
            read_crosswalk(form.work.sources.table(name, ReadOptions()))
        except InputError as error:
            note(error, "serious")
            return False
    form.section["crosswalk"] = name
    return name is not None


def _area_covariates(form: StepForm) -> bool:
    chosen = {
        "area_means": form.columns(_("Each area's mean of"), "means"),
        "area_shares": form.columns(_("Each area's shares of the categories of"), "shares"),
    }
    for key, columns in chosen.items():
        form.section[key] = list(dict.fromkeys([*form.section.get(key, []), *columns]))
    return any(chosen.values())


FORMS: dict[str, tuple[Message, Callable[[StepForm], bool]]] = {
    "recode": (msg("Merge or recode categories"), _recode),
    "missing": (msg("Mark codes such as 99 as missing"), _missing),
    "classes": (msg("Cut a number into classes"), _classes),
    "yes_no": (msg("Make a yes/no column"), _yes_no),
    "per_person": (msg("Turn household income into income per person"), _per_person),
    "transform": (msg("Take the log, or another transformation"), _transform),
    "copy": (msg("Copy a column under another name"), _copy),
    "keep_categories": (msg("Keep only some categories"), _keep_categories),
    "keep_range": (msg("Keep only a range of values"), _keep_range),
    "area_columns": (msg("Build the area from several columns"), _area_columns),
    "crosswalk": (msg("Update old area codes"), _crosswalk),
    "area_covariates": (msg("Compute area covariates from the census"), _area_covariates),
}
