"""A fitted model in numbers: its fit, its coefficients and why its transformation was chosen."""

from collections.abc import Callable, Sequence

import pandas as pd
import streamlit as st
from pydantic import BaseModel

from pages.widgets.tables import show_table
from pages.widgets.text import paragraph, tiles
from sae_core.language import Message, _, format_number, format_percent, msg
from sae_core.modelling.design_matrix import INTERCEPT
from sae_core.study.methods.base import CHOICE_TITLES, ModelReport
from sae_core.survey.indicators import Indicator
from sae_core.unit_level.choice import Trial

_MEASURES: dict[str, tuple[Message, Callable[[float], str]]] = {
    "areas": (msg("Areas in the fit"), format_number),
    "rows": (msg("Rows in the fit"), format_number),
    "adjusted_r2": (msg("Explained by the covariates (adjusted R²)"), format_percent),
    "marginal_r2": (msg("Explained by the covariates (R²)"), format_percent),
    "intraclass_correlation": (msg("Intra-class correlation"), format_percent),
    "sigma2_u": (msg("Variance between areas"), format_number),
    "sigma2_e": (msg("Variance within areas"), format_number),
    "shift": (msg("Shift of the log"), format_number),
    "log_likelihood": (msg("Log-likelihood"), format_number),
    "aic": (msg("AIC"), format_number),
    "bic": (msg("BIC"), format_number),
}


def model_numbers(model: ModelReport, options: type[BaseModel]) -> None:
    summary = model.summary
    values = {**summary.measures, **model.details, "sigma2_u": summary.sigma2_u, "sigma2_e": summary.sigma2_e}
    rows = [
        (_(str(options.model_fields[key].title)), str(CHOICE_TITLES[value])) for key, value in model.choices.items()
    ]
    rows += [(str(title), show(values[key])) for key, (title, show) in _MEASURES.items() if values.get(key) is not None]
    left, right = st.columns(2)
    with left:
        st.subheader(_("Coefficients"), anchor=False)
        table = summary.coefficients.replace({"term": {INTERCEPT: _("(Intercept)")}})
        titles = [_("Term"), _("Coefficient"), _("Standard error"), _("p-value")]
        formats = {titles[1]: format_number, titles[2]: format_number, titles[3]: _p_value}
        show_table(table.set_axis(titles, axis="columns"), formats)
    with right:
        st.subheader(_("Fit"), anchor=False)
        st.dataframe(pd.DataFrame(rows, columns=[_("Measure"), _("Value")]), hide_index=True, height="content")


def transformation_trials(trials: Sequence[Trial], chosen: str, indicator: Indicator) -> None:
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
                skewness=round(trial.skewness, 2),
                kurtosis=round(trial.excess_kurtosis, 1),
            ),
        )
        for trial in trials
    )


def _p_value(value: float) -> str:
    return f"< {format_number(0.001)}" if value < 0.001 else format_number(value, 2)
