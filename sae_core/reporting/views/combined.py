"""The two parts of the combined estimator: each one's checks, and where they disagree."""

from dataclasses import replace

import pandas as pd

from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import _, msg
from sae_core.reporting.figures import ORANGE, Chart, add_diagonal, add_points, figure
from sae_core.survey.indicators import Indicator

_USUAL_SHARE = 0.2  # of the areas, in which the parts may differ by more than a margin of error


def part_charts(part: str, charts: list[Chart], *, brief: bool) -> list[Chart]:
    """Put one part's name on its charts. `brief` keeps only the main ones, and any other that asks for a look."""
    kept = [each for each in charts if not brief or each.in_front or (each.verdict and each.verdict.status == "check")]
    return [replace(each, title=f"{part} · {each.title}") for each in kept]


def disagreement_chart(
    estimates: pd.DataFrame, names: pd.Series, indicator: Indicator, withheld: pd.Index | None = None
) -> Chart:
    """Plot each area's two estimates, and name the areas where they differ by more than a margin of error."""
    table = estimates.assign(name=names, apart=(estimates["unit"] - estimates["area"]).abs() / estimates["margin"])
    far = table[table["apart"] > 1].sort_values("apart", ascending=False)
    drawn = table if withheld is None else table.drop(withheld, errors="ignore")
    axis = {"tickformat": ".1~%", "hoverformat": ".1%"} if indicator.is_fraction else {"hoverformat": ",.4~r"}
    chart = figure(_("Area model"), _("Model of people"), x=axis, y=axis)
    near, apart = drawn[drawn["apart"] <= 1], drawn[drawn["apart"] > 1]
    if len(drawn):
        add_diagonal(chart, drawn[["unit", "area"]].min(axis=None), drawn[["unit", "area"]].max(axis=None))
    add_points(chart, near["area"], near["unit"], near["name"])
    add_points(chart, apart["area"], apart["unit"], apart["name"], colour=ORANGE)
    verdict = Verdict("good", msg("The two models agree within their margins of error in every area."))
    if len(far):
        text = msg(
            "They differ by more than a margin of error in {count} of {total} areas, whose intervals are wider for "
            "it: {areas}.",
            count=len(far),
            total=len(table),
            areas=list(far["name"]),
        )
        verdict = Verdict("check" if len(far) > _USUAL_SHARE * len(table) else "neutral", text)
    explanation = _("The estimate lies between the two. Orange points are the areas where they disagree.")
    return Chart(_("Where the two models disagree"), explanation, chart, verdict)
