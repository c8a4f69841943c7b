"""The verdict on a run: what to publish and why, a small map, the areas to doubt, and what to fix."""

from html import escape

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.estimate.small_map import small_map
from pages.widgets.shared import frame
from pages.widgets.shared.advice import advice_on, advice_row
from pages.widgets.shared.text import note, paragraph
from sae_core.advice import Advice
from sae_core.advice.implausible import Implausible
from sae_core.advice.verdict import RunVerdict, run_verdict
from sae_core.language import LISTED_ITEMS, _
from sae_core.study.inputs.data import StudyData
from sae_core.study.results import Run


def verdict_card(work: Workspace, run: Run, part: StudyData, indicator: str) -> RunVerdict:
    """Show the verdict on an indicator, with the figures of one group and period, and return it."""
    advice, version = advice_on(work, run), (run, part, indicator)
    verdict = work.remember("verdict", version, lambda: run_verdict(run, advice, indicator, part.group, part.period))
    with frame.card("verdict"):
        text, picture = st.columns([7, 3], gap="medium")
        with text:
            _answer(run, verdict)
            _doubted_areas(verdict)
            if verdict.fixes:
                paragraph(_("To fix"), "strong")
            elif verdict.is_ready:
                _nothing_to_fix(verdict)
            for fix in verdict.fixes:
                advice_row(work, fix, _untold(fix, verdict), is_brief=True)
            with st.container(horizontal=True):
                frame.link("maps", _("See the maps"), primary=verdict.is_ready and run.data.map is not None)
                frame.link("diagnostics", _("Check the model"), primary=False)
                if verdict.is_ready:
                    frame.link("publish", _("Publish"), primary=False)
        with picture:
            small_map(work, verdict)
    return verdict


def _answer(run: Run, verdict: RunVerdict) -> None:
    why = " ".join(map(str, verdict.why))
    st.html(
        f'<div class="verdict{" ready" * verdict.is_ready}"><h2>{escape(str(verdict.headline))}</h2>'
        f"<p>{escape(why)}</p></div>"
    )
    for fault in verdict.faults:
        note(fault, "serious")
    if any(fault in run.data_notices for fault in verdict.faults):
        frame.link("data", _("Correct the data"))


def _doubted_areas(verdict: RunVerdict) -> None:
    if not verdict.implausible:
        if not verdict.fixes:  # one of them may doubt an area's data
            paragraph(_("No area looks implausible."), "doubted")
        return
    title = _("Areas that look implausible ({count})", count=sum(len(each.codes) for each in verdict.implausible))
    st.html(f'<p class="strong">{escape(title)}</p>{"".join(map(_doubt, verdict.implausible))}')


def _doubt(doubted: Implausible) -> str:
    """The line names the first few areas, and opens to name the rest."""
    line = escape(_("{reason}: {areas}.", reason=doubted.reason, areas=doubted.areas))
    if len(doubted.areas) <= LISTED_ITEMS + 1:
        return f'<p class="doubted">{line}</p>'
    rest = escape(", ".join(map(str, doubted.areas[LISTED_ITEMS:])))
    return f'<details class="doubted"><summary>{line}</summary>{rest}</details>'


def _nothing_to_fix(verdict: RunVerdict) -> None:
    own = verdict.result.notices(verdict.indicator.name)
    if count := sum(notice.level != "info" and not verdict.tells(notice) for notice in own):
        note(_("Nothing to fix. Read the warnings above the table ({count}).", count=count), "good")
    else:
        note(_("Nothing to fix."), "good")


def _untold(fix: Advice, verdict: RunVerdict) -> list[object]:
    """A fix's reasons, without those that the verdict has given above it."""
    untold = [notice.message for notice in fix.notices if not verdict.restates(notice)]
    return [each for each in (*untold, fix.reason) if each]
