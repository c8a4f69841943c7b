"""Text on a page. Whatever may hold a user's words is escaped here."""

import re
from collections.abc import Iterable
from html import escape

import streamlit as st

from sae_core.language import _
from sae_core.problems import Notice


def plain(text: object) -> str:
    """For labels, which Streamlit reads as Markdown. The joiner stops :shortcodes: and automatic links."""
    escaped = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(str(text).split()))
    return re.sub(r"(\\[:@]|www)(?=\S)", "\\1\u2060", escaped)


def paragraph(text: object, style: str = "quiet") -> None:
    st.html(f'<p class="{style}">{escape(str(text))}</p>')


def note(text: object, kind: str = "info") -> None:
    st.html(_note(text, kind))


def notices(found: Iterable[Notice], *, fold: bool = True) -> None:
    """Warnings in view, the gravest first, and mere notes folded away."""
    found = sorted(found, key=lambda notice: notice.level != "serious")
    warnings, remarks = (
        [notice for notice in found if (fold and notice.level == "info") == is_info] for is_info in (False, True)
    )
    if warnings:
        _notes(warnings)
    if remarks:
        with st.expander(_("Notes ({count})", count=len(remarks)), type="compact"):
            _notes(remarks)


def tiles(items: Iterable[tuple[object, object, object]]) -> None:
    """Each has a label, a large value and a remark."""
    cells = "".join(
        f"<div "
        f'class="tile"><span>{escape(str(label))}</span><b>{escape(str(value))}</b><small>{escape(str(remark))}</small></div>'
        for label, value, remark in items
    )
    st.html(f'<div class="tiles">{cells}</div>')


def _notes(found: list[Notice]) -> None:
    st.html(f'<div class="notes">{"".join(_note(notice, notice.level) for notice in found)}</div>')


def _note(text: object, kind: str) -> str:
    role = ' role="alert"' if kind == "serious" else ""
    return f'<p class="note {kind}"{role}>{escape(str(text))}</p>'
