"""The steps on the survey itself: its weights, and the quality of its direct estimates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sae_core.language import _, format_number, format_percent
from sae_core.reporting.figures import LOG_SIZES, ORANGE, TEAL, Chart, add_line, figure
from sae_core.reporting.steps.step import Columns, Listing, Step, Subject, status
from sae_core.study.inputs.weighting.rows import STEP_TITLES, Weighting
from sae_core.survey.adjustments import kish_effect
from sae_core.survey.inclusion import REASON_TITLES, Inclusion
from sae_core.survey.quality import QUALITY_TITLES, as_estimates, interval_width

WEIGHT_NOTICES = (
    *("skipped_nonresponse", "skipped_calibration", "respondents", "large_response_factor"),
    *("large_calibration_factor", "trimmed_after_calibration", "weight_keys_unused", "calibration_changes_population"),
)


def weights_step(subject: Subject) -> Step | None:
    survey = subject.result.data.survey
    if survey is None:
        return None
    weighting, notices = survey.weighting, subject.notices(*WEIGHT_NOTICES)
    summary = weights_summary(weighting) or _("The study names no weights, so every row counts alike.")
    if survey.spec.weight and not weighting.steps:
        summary = _(
            "The survey's own weights, “{column}”, are used as they are. Their Kish effect is {effect}.",
            column=survey.spec.weight,
            effect=kish_effect(survey.design.weights[survey.in_scope] / survey.sizes[survey.in_scope]),
        )
    return Step(
        key="weights",
        title=_("Weights"),
        status=status(bool(survey.spec.weight or weighting.steps), notices),
        summary=summary,
        notices=notices,
        details=lambda: weights_details(weighting),
    )


def weights_summary(weighting: Weighting) -> str:
    if not weighting.steps:
        return ""
    return _(
        "{steps}. The Kish effect goes from {before} to {after}.",
        steps=[STEP_TITLES[step] for step in weighting.steps if step != "base"],
        before=kish_effect(weighting.steps["base"]),
        after=kish_effect(weighting.latest),
    )


def weights_details(weighting: Weighting) -> Iterator[Listing | Chart]:
    if not weighting.steps:
        return
    summary = weighting.summary()
    columns: Columns = {
        "step": (_("After"), None),
        "rows": (_("Rows"), format_number),
        "sum": (_("Sum"), format_number),
        "least": (_("Lowest"), format_number),
        "median": (_("Median"), format_number),
        "most": (_("Highest"), format_number),
        "sd": (_("Standard deviation"), format_number),
        "kish": (_("Kish effect"), format_number),
    }
    titles = summary["step"].map(lambda step: str(STEP_TITLES[step]))
    yield Listing.of(_("The weights after each step"), summary.assign(step=titles), columns)
    yield _distribution(weighting)
    if weighting.margins is not None:
        columns = {
            "column": (_("Column"), None),
            "category": (_("Category"), None),
            "before": (_("Before"), format_number),
            "target": (_("After"), format_number),
        }
        yield Listing.of(_("Calibrated totals"), weighting.margins, columns)
    if (groups := weighting.trim_groups) is not None:
        show = format_percent if groups["estimate_before"].between(0, 1).all() else format_number
        table = groups.reset_index().assign(
            **{when: np.sqrt(groups[f"mse_{when}"].to_numpy()) for when in ("before", "after")}
        )
        columns = {
            "group": (" · ".join(weighting.trim_by) or _("Group"), None),
            "n": (_("Rows"), format_number),
            "constant": ("C", format_number),
            "limit": (_("Limit"), format_number),
            "trimmed": (_("Rows trimmed"), format_number),
            "estimate_before": (_("Estimate before"), show),
            "estimate_after": (_("Estimate after"), show),
            "before": (_("Root MSE before"), lambda value: show(value, 2)),
            "after": (_("Root MSE after"), lambda value: show(value, 2)),
        }
        yield Listing.of(_("Potter's limit in each group"), table, columns)


def _distribution(weighting: Weighting) -> Chart:
    before, after = (weights[weights > 0] for weights in (weighting.steps["base"], weighting.latest))
    edges = np.geomspace(min(before.min(), after.min()) / 1.1, max(before.max(), after.max()) * 1.1, 41)
    chart = figure(_("Weight"), _("Rows"), x=LOG_SIZES, y={**LOG_SIZES, "tickvals": [10**power for power in range(8)]})
    for weights, colour, label in ((before, ORANGE, _("Before")), (after, TEAL, _("After"))):
        counts = np.histogram(weights, edges)[0]
        add_line(chart, np.sqrt(edges[1:] * edges[:-1]), np.where(counts > 0, counts, np.nan), colour, label)
    explanation = _(
        "Both axes are logarithmic, so that the few extreme weights show. The Kish effect is how much unequal "
        "weights alone multiply a variance."
    )
    return Chart(_("Distribution of the weights"), explanation, chart)


def quality_step(subject: Subject) -> Step:
    data, rule, model = subject.result.data, subject.run.study.settings.quality, subject.model
    direct = as_estimates(data.direct(subject.indicator), subject.indicator)
    direct = direct.reindex(columns=direct.columns.union(["deff"]))
    direct["quality"] = rule.verdicts(direct, subject.indicator)
    inclusion = model.steps.inclusion if model and model.steps else None
    summary = _(
        "{reliable} of {sampled} direct estimates are reliable.",
        reliable=int((direct["quality"] == "publish").sum()),
        sampled=len(direct),
    )
    if inclusion:
        summary += " " + _("The inclusion rule keeps {included} and excludes {excluded}.", **inclusion.counts)
    return Step(
        key="quality",
        title=_("Quality and inclusion") if inclusion else _("Quality of the direct estimates"),
        status="done",
        summary=summary,
        notices=subject.notices("most_areas_excluded", "areas_excluded", "skipped_inclusion", "holdout_disagrees"),
        details=lambda: _quality_details(subject, direct, inclusion),
    )


def _quality_details(subject: Subject, direct: pd.DataFrame, inclusion: Inclusion | None) -> Iterator[Listing]:
    rule = subject.run.study.settings.quality
    measures = {
        "n": (_("Sample size"), format_number, f"≥ {format_number(rule.caution_n)}"),
        "df": (_("Degrees of freedom"), format_number, f"≥ {format_number(rule.min_df)}"),
        "cv": (_("CV"), format_percent, f"≤ {format_percent(rule.caution_cv)}"),
        "log_cv": (_("Log-CV"), format_percent, f"≤ {format_percent(rule.caution_log_cv)}"),
        "deff": (_("Design effect"), format_number, ""),
        "n_eff": (_("Effective size"), format_number, f"≥ {format_number(rule.caution_n_eff)}"),
        "cases": (_("Cases"), format_number, f"≥ {format_number(rule.caution_cases)}"),
    }
    missed, by_width = rule.shortfalls(direct), rule.judges_by_width(subject.indicator)
    missed["width" if by_width else "cv"] = rule.error_verdicts(direct, subject.indicator) != "publish"
    if by_width:
        direct = direct.assign(width=interval_width(direct) / (direct["people"] if subject.indicator.is_total else 1))
        limit = _("≤ {most}, and less for low rates", most=format_percent(rule.caution_width))
        measures["width"] = (_("Width of the interval"), format_percent, limit)
    rows = [
        (
            title,
            show(direct[key].median()),
            limit if key in missed else None,
            missed[key].sum() if key in missed else None,
        )
        for key, (title, show, limit) in measures.items()
        if direct[key].notna().any()
    ]
    titles = [_("Measure"), _("Median"), _("Needed to be reliable"), _("Areas that fall short")]
    yield Listing(
        _("The direct estimates against the thresholds"), pd.DataFrame(rows, columns=titles), {titles[3]: format_number}
    )
    table = direct.assign(
        name=subject.result.data.names, quality=direct["quality"].map(lambda key: str(QUALITY_TITLES[key]))
    )
    if inclusion:
        yield _inclusion_counts(inclusion)
        table = table.assign(deff=inclusion.measures["deff"], fate=inclusion.reasons.map(excluded_text))
        table["fate"] = table["fate"].fillna(_("Included"))
    columns = {
        "area": (_("Code"), None),
        "name": (_("Area"), None),
        "estimate": (_("Direct estimate"), subject.indicator.shown),
        **{key: (title, show) for key, (title, show, _limit) in measures.items()},
        "quality": (_("Quality"), None),
        "fate": (_("In the model"), None),
    }
    title = _("Each area, with the rule's design effect (without replacement)") if inclusion else _("Each area")
    yield Listing.of(title, table.rename_axis("area").reset_index(), columns, by_area=True)


def excluded_text(reasons: str) -> str:
    return _("Excluded: {reasons}", reasons=[REASON_TITLES[reason] for reason in reasons.split("+")])


def _inclusion_counts(inclusion: Inclusion) -> Listing:
    rule = inclusion.rule
    tests = {
        "automatic": _("Included outright: {limit} or more degrees of freedom", limit=rule.include_df),
        "n": _("Fails: fewer than {limit} rows", limit=rule.exclude_n),
        "deff": _("Fails: a design effect below {limit}", limit=rule.exclude_deff),
        "cases": _("Fails: fewer than {limit} cases", limit=rule.exclude_cases),
        "df": _("Fails: {limit} or fewer degrees of freedom", limit=rule.exclude_df),
        "included": _("Included in all"),
        "excluded": _("Excluded in all (an area can fail several tests)"),
    }
    table = pd.DataFrame(
        [(tests[key], count) for key, count in inclusion.counts.items()], columns=[_("Test"), _("Areas")]
    )
    return Listing(_("The inclusion rule"), table, {_("Areas"): format_number})
