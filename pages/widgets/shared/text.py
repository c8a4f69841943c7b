"""Text on a page. Whatever may hold a user's words is escaped here."""

import re
from collections.abc import Iterable
from html import escape

import streamlit as st

from sae_core.language import _
from sae_core.problems import Notice


def plain(text: object) -> str:
    """Escape text for labels, which Streamlit reads as Markdown. The joiner stops :shortcodes: and automatic links."""
    escaped = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(str(text).split()))
    return re.sub(r"(\\[:@]|www)(?=\S)", "\\1\u2060", escaped)


def paragraph(text: object, style: str = "quiet") -> None:
    st.html(f'<p class="{style}">{escape(str(text))}</p>')


def note(text: object, kind: str = "info") -> None:
    """Show text in a box that is styled by its kind."""
    st.html(_note(text, kind))


def notices(items: Iterable[Notice], *, fold: bool = True) -> None:
    """Show warnings, the gravest first, and fold mere notes away."""
    items = sorted(items, key=lambda notice: notice.level != "serious")
    warnings, remarks = (
        [notice for notice in items if (fold and notice.level == "info") == is_info] for is_info in (False, True)
    )
    if warnings:
        _notes(warnings)
    if remarks:
        with st.expander(_("Notes ({count})", count=len(remarks)), type="compact"):
            _notes(remarks)


def tiles(items: Iterable[tuple[object, object, object]]) -> None:
    """Show a row of tiles. Each has a label, a large value and a remark."""
    cells = "".join(
        f"<div "
        f'class="tile"><span>{escape(str(label))}</span><b>{escape(str(value))}</b><small>{escape(str(remark))}</small></div>'
        for label, value, remark in items
    )
    st.html(f'<div class="tiles">{cells}</div>')


def _notes(items: list[Notice]) -> None:
    st.html(f'<div class="notes">{"".join(_note(notice, notice.level) for notice in items)}</div>')


def _note(text: object, kind: str) -> str:
    role = ' role="alert"' if kind == "serious" else ""
    return f'<p class="note {kind}"{role}>{escape(str(text))}</p>'
