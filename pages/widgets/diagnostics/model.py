"""Why a model's transformation was chosen."""

from collections.abc import Sequence

import streamlit as st

from pages.widgets.shared.text import paragraph, tiles
from sae_core.language import _
from sae_core.study.methods.base import CHOICE_TITLES
from sae_core.survey.indicators import Indicator
from sae_core.unit_level.transformation_choice import Trial


def transformation_trials(trials: Sequence[Trial], chosen: str, indicator: Indicator) -> None:
    """Show how each transformation fared, and why one was chosen."""
    st.subheader(_("Why this transformation"), anchor=False)
    best = next(trial for trial in trials if trial.transformation == chosen)
    values = {"name": CHOICE_TITLES[chosen], "observed": indicator.shown(best.observed)}
    if best.reproduces:
        reason = _(
            "“{name}” reproduces the unweighted sample's own value, {observed}. Of those that do, it is the simplest "
            "with nearly normal residuals, or else the nearest to normal.",
            **values,
        )
    else:
        reason = _(
            "No transformation reproduces the unweighted sample's own value, {observed}. “{name}” comes closest.",
            **values,
        )
    paragraph(reason)
    tiles(
        (
            f"{CHOICE_TITLES[trial.transformation]}{' ✓' if trial is best else ''}",
            indicator.shown(trial.predicted),
            _(
                "Skewness {skewness}, excess kurtosis {kurtosis}",
                skewness=round(trial.skewness, 2) or 0,  # never "-0"
                kurtosis=round(trial.excess_kurtosis, 1) or 0,
            ),
        )
        for trial in trials
    )
