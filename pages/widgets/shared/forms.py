"""Forms that follow from a pydantic model, so that a new option needs no page code."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import streamlit as st
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from pages.widgets.shared import inputs
from pages.widgets.shared.text import paragraph
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.reporting.atlas.descriptions import quality_in_words
from sae_core.study.methods import EVERY_CHOICE_TITLE
from sae_core.study.spec.validation import choices_in
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import RATE_RULE_TITLES, QualityRule


def form_fields(model: type[BaseModel], *, advanced: bool | None = None) -> dict[str, FieldInfo]:
    """The fields that have a title: all, or only the advanced or the ordinary ones."""
    return {
        key: field
        for key, field in model.model_fields.items()
        if field.title and advanced in (None, field.json_schema_extra is not None)
    }


def advanced_groups(model: type[BaseModel], values: inputs.Values) -> dict[str, dict[str, FieldInfo]]:
    """The advanced fields that apply to these values, under their headings. Benchmarking, the last step, comes last."""
    groups: dict[str, dict[str, FieldInfo]] = {"": {}}
    for key, field in sorted(form_fields(model, advanced=True).items(), key=lambda item: item[0].startswith("bench")):
        extra: Any = field.json_schema_extra
        wanted = extra["only_with"].items()
        if all(values.get(other, model.model_fields[other].default) in allowed for other, allowed in wanted):
            groups.setdefault(extra["group"], {})[key] = field
    return groups


def field_widget(
    key: str,
    field: FieldInfo,
    values: inputs.Values,
    name: str,
    columns: Mapping[str, list[str]] | None = None,
    titles: Mapping[str, object] | None = None,
) -> None:
    """Show the widget that suits a field's type.

    `titles` labels the choices in `columns` that are not a table's columns.
    """

    def show(choice: str) -> object:
        return (titles or {}).get(choice, choice)

    label, about = _(str(field.title)), _(field.description) if field.description else None
    if field.annotation is bool:
        inputs.checkbox(label, values, key, name=name, default=field.default, help=about)
    elif field.annotation == str | None:
        offered, nothing = (columns or {}).get(key, []), _("Automatic") if titles else _("(none)")
        inputs.select(label, values, key, offered, name=name, nothing=nothing, show=show, help=about)
    elif columns and key in columns:
        inputs.multiselect(label, values, key, columns[key], name=name, show=show, help=about)
    elif choices := choices_in(field.annotation):
        inputs.select(label, values, key, choices, name=name, default=field.default, show=_choice_title, help=about)
    else:
        least, most = (
            next((getattr(rule, bound) for rule in field.metadata for bound in bounds if hasattr(rule, bound)), None)
            for bounds in (("ge", "gt"), ("le", "lt"))
        )
        inputs.number(
            label,
            values,
            key,
            name=name,
            default=field.default,
            whole=field.annotation is int,
            least=least,
            most=most,
            help=about,
        )


def _choice_title(choice: object) -> object:
    titles = EVERY_CHOICE_TITLE | RATE_RULE_TITLES
    return titles.get(choice, choice) if isinstance(choice, str) else _("As saved, by indicator")


def quality_form(values: inputs.Values, indicators: Sequence[Indicator] = ()) -> None:
    """Edit the limits of the quality rule, under what it says of these indicators."""
    idle: set[str] = set()
    with suppress(InputError, ValidationError):  # a rule that contradicts itself shows every limit
        rule = QualityRule.model_validate(values)
        idle = rule.idle_keys
        if indicators:
            paragraph(quality_in_words(rule, indicators))
    fields = [(key, field) for key, field in form_fields(QualityRule).items() if key not in idle]
    for start in range(0, len(fields), 3):
        for cell, (key, field) in zip(
            st.columns(3, vertical_alignment="bottom"), fields[start : start + 3], strict=False
        ):
            with cell:
                field_widget(key, field, values, "quality")
