"""Widgets that edit one key of a dictionary, which is the only place where their value lives."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import streamlit as st

from pages.widgets.shared.state import widget_key
from sae_core.language import _

Values = dict[str, Any]
_NOTHING = ""


def _bound(values: Values, key: str, name: str, after: Callable[[], None] | None = None) -> dict[str, Any]:
    """The `key` and `on_change` of a widget."""
    widget = widget_key(f"{name}-{key}")

    def store() -> None:
        value = st.session_state[widget]
        if value is None or value == _NOTHING:
            values.pop(key, None)
        else:
            values[key] = value
        if after:
            after()

    return {"key": widget, "on_change": store}


def select(
    label: str,
    values: Values,
    key: str,
    options: Sequence[Any] | Mapping[Any, object],
    *,
    name: str,
    default: Any = None,
    nothing: str | None = None,
    show: Callable[[Any], object] = str,
    help: str | None = None,
    after: Callable[[], None] | None = None,
) -> Any:
    """Show a select box that edits `values[key]`, and return the choice.

    `nothing` labels a first option that removes the key. A stored value is always among the options.

    Options are labelled by `show` or, where they are a mapping, by its values.
    """
    titles = options if isinstance(options, Mapping) else {}
    current = values.get(key, default)
    offered = [*([_NOTHING] if nothing else []), *options]
    if current is not None and current not in offered:
        offered.append(current)
    labels = [
        nothing if nothing and option == _NOTHING else str(titles.get(option, option) if titles else show(option))
        for option in offered
    ]
    chosen = st.selectbox(
        label,
        offered,
        index=offered.index(current) if current is not None else 0 if nothing else None,
        format_func=lambda option: labels[offered.index(option)],
        help=help,
        placeholder=_("Choose…"),
        filter_mode="contains",
        **_bound(values, key, name, after),
    )
    return None if chosen == _NOTHING else chosen


def segments(
    label: str, values: Values, key: str, titles: Mapping[str, str], *, name: str, show_label: bool = True
) -> str:
    """A row of buttons of which one is always pressed. The titles are ours, not a user's."""
    current = values.get(key) if values.get(key) in titles else next(iter(titles))
    chosen = st.segmented_control(
        label,
        list(titles),
        default=current,
        format_func=lambda option: titles[option].replace(".", "\\."),
        required=True,
        label_visibility="visible" if show_label else "collapsed",
        **_bound(values, key, f"{name}-{'-'.join(titles)}"),
    )
    return str(chosen or current)


def multiselect(
    label: str,
    values: Values,
    key: str,
    options: Sequence[str],
    *,
    name: str,
    default: Sequence[str] = (),
    show: Callable[[str], object] = str,
    help: str | None = None,
    after: Callable[[], None] | None = None,
) -> list[str]:
    current = list(values.get(key, default))
    labels = {option: str(show(option)) for option in [*options, *current]}
    return st.multiselect(
        label,
        list(labels),
        default=current,
        format_func=labels.__getitem__,
        help=help,
        placeholder=_("Choose…"),
        filter_mode="contains",
        select_all=False,
        wrap=True,
        **_bound(values, key, name, after),
    )


def number(
    label: str,
    values: Values,
    key: str,
    *,
    name: str,
    default: float | None = None,
    whole: bool = False,
    least: float | None = None,
    most: float | None = None,
    help: str | None = None,
    after: Callable[[], None] | None = None,
    digits: int = 10,
) -> None:
    kind: Any = int if whole else float
    value, low, high = (None if given is None else kind(given) for given in (values.get(key, default), least, most))
    step = 1 if whole else 0.01
    st.number_input(
        label, low, high, value, step, None if whole else f"%.{digits}g", help=help, **_bound(values, key, name, after)
    )


def text(
    label: str,
    values: Values,
    key: str,
    *,
    name: str,
    help: str | None = None,
    after: Callable[[], None] | None = None,
    lines: bool = False,
) -> None:
    box = st.text_area if lines else st.text_input
    box(label, str(values.get(key, "")), help=help, **_bound(values, key, name, after))


def checkbox(
    label: str, values: Values, key: str, *, name: str, default: bool = False, help: str | None = None
) -> bool:
    return st.checkbox(label, bool(values.get(key, default)), help=help, **_bound(values, key, name))


def toggle(label: str, values: Values, key: str, *, name: str, help: str | None = None) -> bool:
    return st.toggle(label, bool(values.get(key)), help=help, **_bound(values, key, name))
