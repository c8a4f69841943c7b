"""One area in a model: its figures, and a map of the residuals on which to find it."""

import numpy as np
import pandas as pd

from geodata.classes import DIVERGING
from sae_core.language import NO_VALUE, _, format_number, format_percent
from sae_core.reporting.figures import Chart
from sae_core.reporting.steps.step import Listing, Subject
from sae_core.reporting.views.difference_map import MISSING_FILL, MapLayout, class_map
from sae_core.survey.quality import QUALITY_TITLES


def area_listing(subject: Subject, code: str) -> Listing:
    """List an area's direct and model estimates, and its part in the fit."""
    data = subject.result.data

    def shown(value: float) -> str:
        return str(subject.indicator.shown(value))

    own, direct = (table.reindex([code]).iloc[0] for table in (subject.table, data.direct(subject.indicator)))
    rows = {
        _("Sample size"): format_number(direct["n"] if pd.notna(direct["estimate"]) else 0),
        _("Direct estimate"): shown(direct["estimate"]),
        _("Model estimate"): shown(own["estimate"]),
        _("95% interval"): f"{shown(own['lower'])} – {shown(own['upper'])}" if pd.notna(own["lower"]) else NO_VALUE,
        _("Quality"): str(QUALITY_TITLES.get(own["quality"], NO_VALUE)),
    }
    if subject.model and code in subject.model.summary.areas.index:
        fit = subject.model.summary.areas.loc[code]
        rows |= {
            _("Weight of the area's own sample (γ)"): format_percent(fit["gamma"], 0),
            _("Standardised residual"): format_number(round(fit["residual"], 2)),
            _("Cook's distance"): format_number(fit["cooks_distance"], 2),
        }
    return Listing(data.named(pd.Index([code]))[0], pd.DataFrame(rows.items(), columns=[_("Measure"), _("Value")]), {})


def residual_map(layout: MapLayout, subject: Subject) -> Chart:
    """Map the areas' standardised residuals."""
    assert subject.model
    residuals = subject.model.summary.areas["residual"].reindex(layout.areas.index)
    classes = np.where(residuals.isna(), len(DIVERGING), np.digitize(residuals, [-2, -1, 1, 2]))
    labels = {
        4: _("Higher by {large} or more", large=2),
        3: _("Higher by {small} to {large}", small=1, large=2),
        2: _("Within {small}", small=1),
        1: _("Lower by {small} to {large}", small=1, large=2),
        0: _("Lower by {large} or more", large=2),
    }
    legend = {number: (text, {"fillcolor": DIVERGING[number]}) for number, text in labels.items()}
    texts = [format_number(round(value, 2)) for value in residuals]
    chart = class_map(
        layout,
        classes,
        {**legend, len(DIVERGING): (_("Not in the fit"), MISSING_FILL)},
        _("Standardised residual"),
        subject.result.data.names,
        texts,
    )
    explanation = _("How far each area's sample lies from what its covariates predict, in standard deviations.")
    if (
        subject.model.summary.units is not None
        and (target := subject.result.data.spec.target)
        and not subject.indicator.is_multidimensional
    ):
        explanation += " " + _("This model is of “{column}”, so higher means more of that.", column=target.column)
    chart.update_layout(height=440).update_annotations(font_size=9)
    return Chart(_("Map of the residuals"), f"{explanation} {layout.credit}", chart)
