"""A job's place in the queue or its progress, and the button that cancels it."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from pages.widgets.shared.text import plain
from pages.workers.jobs import Job
from sae_core.language import _

# Each look costs the server a few milliseconds, and a whole workshop may be waiting.
_WHILE_WAITING, _WHILE_RUNNING = 1.5, 0.4  # seconds


def polled(job: Job[Any], show: Callable[..., None]) -> Callable[..., None]:
    """Make `show` a fragment that reruns on a timer, more slowly while the job waits."""
    return st.fragment(show, run_every=_WHILE_WAITING if job.ahead else _WHILE_RUNNING)


def progress_bar(job: Job[Any], was_waiting: bool, key: str) -> None:
    """Show a job's place in the queue or its progress, with a button that cancels it.

    The whole page is drawn again when the job leaves the queue, and when it ends.
    """
    ahead = job.ahead
    if not job.running or was_waiting != bool(ahead):
        st.rerun()
    if ahead > 1:
        text = _("Waiting: {count} runs ahead of yours. It starts by itself, even if you change page.", count=ahead)
    elif ahead:
        text = _("Waiting: 1 run ahead of yours. It starts by itself, even if you change page.")
    else:
        text = _("Running: {step}", step=job.step)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.progress(job.share, plain(text))
        st.button(_("Cancel"), on_click=job.cancel, key=key)
