"""Mixture EB's groups of areas: what sets each apart, why there are so many, and where they lie."""

from typing import Any

import numpy as np
import pandas as pd

from geodata.classes import COOL
from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import Percent, _, format_number, format_percent, msg
from sae_core.reporting.figures import Chart
from sae_core.reporting.steps.step import Listing
from sae_core.reporting.views.difference_map import MISSING_FILL, MapLayout, class_map
from sae_core.study.methods.base import ModelReport
from sae_core.unit_level.mixture import PROBABILITY

_LIMITS = (0.1, 0.5, 0.9)


def group_count(model: ModelReport) -> int:
    """Count the mixture's groups of areas; 0 where the model is no mixture."""
    return len(model.details.get("area_groups", []))


def group_listings(model: ModelReport) -> list[Listing]:
    """Tabulate the groups' parameters, and the BIC of each number of groups tried."""
    groups, tried = (pd.DataFrame(model.details[key]) for key in ("area_groups", "groups_tried"))
    shares = zip(groups["share"], groups["share_se"], strict=True)
    groups["share"] = [f"{format_percent(share, 0)} ({format_percent(se, 0)})" for share, se in shares]
    of_groups = {
        "area_group": (_("Group"), format_number),
        "areas": (_("Sampled areas"), format_number),
        "share": (_("Share (standard error)"), None),
        "level": (_("Level, less group 1's"), format_number),
        "sigma2_u": (_("Variance between areas"), format_number),
        "sigma2_e": (_("Variance within areas"), format_number),
    }
    tried["groups"] = [f"{count}{' ✓' if count == len(groups) else ''}" for count in tried["groups"]]
    tried["above"] = (tried["bic"] - tried["bic"].min()).round()
    of_tried = {"groups": (_("Groups of areas"), None), "above": (_("BIC above the best"), format_number)}
    return [
        Listing.of(_("What sets each group apart, on the model's scale"), groups, of_groups),
        Listing.of(_("Why this number of groups"), tried, of_tried),
    ]


def probability_map(layout: MapLayout, model: ModelReport, group: int, names: pd.Series) -> Chart:
    """Map each area's probability of belonging to a group."""
    sampled = model.summary.areas[f"{PROBABILITY}{group}"]
    chances, ends = sampled.reindex(layout.areas.index), [Percent(each, 0) for each in (0, *_LIMITS, 1)]
    classes = np.where(chances.isna(), len(COOL), np.digitize(chances, _LIMITS))
    legend: dict[int, tuple[str, dict[str, Any]]] = {
        k: (f"{ends[k]} – {ends[k + 1]}", {"fillcolor": COOL[k]}) for k in reversed(range(len(COOL)))
    }
    legend[len(COOL)] = (_("No sample"), MISSING_FILL)
    texts = [_("No sample") if np.isnan(chance) else format_percent(chance, 0) for chance in chances]
    verdict = msg(
        "Sampled areas that are probably in this group: {count} of {areas}. An area with no sample has the group's "
        "share, {share}.",
        count=int((sampled >= 0.5).sum()),
        areas=len(sampled),
        share=Percent(model.details["area_groups"][group - 1]["share"], 0),
    )
    explanation = _("Point at an area for its probability, drag to zoom in, and double-click to zoom out.")
    return Chart(
        _("Probability of belonging to group {number}", number=group),
        f"{explanation} {layout.credit}",
        class_map(layout, classes, legend, _("Probability"), names, texts),
        Verdict("neutral", verdict),
    )


def likeliest_groups(model: ModelReport, names: pd.Series) -> Listing:
    """List, in place of a map, the areas that are probably outside the largest group."""
    chances = model.summary.areas.filter(like=PROBABILITY)
    table = pd.DataFrame(
        {"name": names[chances.index], "group": 1 + chances.to_numpy().argmax(axis=1), "chance": chances.max(axis=1)}
    )
    columns = {
        "name": (_("Area"), None),
        "group": (_("Group"), format_number),
        "chance": (_("Probability"), format_percent),
    }
    ordered = table[table["group"] > 1].sort_values(["group", "chance"], ascending=[True, False])
    return Listing.of(_("Areas outside the largest group"), ordered, columns)
