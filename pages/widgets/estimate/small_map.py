"""The small map beside the verdict."""

from base64 import b64encode
from html import escape
from itertools import pairwise

import numpy as np
import pandas as pd
import streamlit as st

from geodata.choropleth import MapGeometry
from geodata.classes import WARM, quantile_limits, spread_colours
from geodata.thumbnail import HATCHED, small_choropleth
from pages.session.workspace import Workspace
from pages.widgets.shared import frame
from pages.widgets.shared.text import paragraph
from sae_core.advice.verdict import RunVerdict
from sae_core.language import _, current_language
from sae_core.reporting.atlas.building import Outlines, area_outlines
from sae_core.survey.quality import QUALITY_TITLES

_NO_ESTIMATE = "#e9ecee"


def small_map(work: Workspace, verdict: RunVerdict) -> None:
    """Show the estimates to publish, with a ring on each implausible area; without boundaries, offer to add them."""
    if (boundaries := verdict.result.data.map) is None:
        paragraph(_("A map needs boundaries. Choose or upload them, then run again."))
        frame.link("data", _("Choose boundaries"), primary=False)
        return
    outlines = work.remember("outlines", boundaries, lambda: area_outlines(boundaries))
    st.html(work.remember("small map", (verdict, current_language.get()), lambda: _figure(verdict, outlines)))


def _figure(verdict: RunVerdict, outlines: Outlines) -> str:
    indicator, codes = verdict.indicator, outlines.areas.index
    table = verdict.result.tables[indicator.name].reindex(codes)
    values = table["estimate"].mask(table["quality"] == "suppress")
    limits = quantile_limits(values, len(WARM))  # as on the Maps page
    colours = spread_colours(WARM, len(limits) + 1)
    fills = pd.Series(np.array(colours)[np.searchsorted(limits, values, side="right")], codes, dtype=object)
    fills = fills.mask(values.isna(), _NO_ESTIMATE).mask(table["quality"] == "suppress", HATCHED)
    ringed = codes.isin([code for each in verdict.implausible for code in each.codes])
    picture = small_choropleth(MapGeometry(outlines.shapes).frames, fills.to_numpy(str), ringed)

    keys = []
    if values.notna().any():
        ends = [indicator.shown(value) for value in (values.min(), *limits, values.max())]
        keys = [_key(f"{low} – {high}", fill=fill) for (low, high), fill in zip(pairwise(ends), colours, strict=True)]
    if (fills == HATCHED).any():
        keys.append(_key(QUALITY_TITLES["suppress"], style="suppress"))
    if (fills == _NO_ESTIMATE).any():
        keys.append(_key(_("No estimate"), fill=_NO_ESTIMATE))
    if ringed.any():
        keys.append(_key(_("Implausible"), style="ring"))
    title = escape(" · ".join(str(each) for each in (indicator.title, verdict.result.data.part_title) if each))
    source = f"data:image/svg+xml;base64,{b64encode(picture.encode()).decode()}"
    image = f'<img src="{source}" alt="{escape(_("Map of the estimates"))}">'
    return f'<figure class="small-map"><figcaption>{title}</figcaption>{image}{"".join(keys)}</figure>'


def _key(text: object, *, fill: str = "", style: str = "") -> str:
    colour = f' style="--fill: {fill}"' if fill else ""
    return f'<small class="key {style}"{colour}>{escape(str(text))}</small>'
