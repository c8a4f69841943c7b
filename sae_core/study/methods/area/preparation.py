"""The steps before a Fay-Herriot fit: automatic choices, inclusion and the choice of covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sae_core.area_level.fay_herriot import FayHerriotFit, fit_to_inputs
from sae_core.area_level.inputs import ModelInputs, model_inputs, require_areas
from sae_core.area_level.model import SPARE_AREAS
from sae_core.area_level.selection import Selection, stepwise
from sae_core.area_level.transformations import SCALES, Transformation
from sae_core.arrays import Floats
from sae_core.language import Percent, msg
from sae_core.modelling.design_matrix import orthonormaliser
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.covariates import area_columns, candidate_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import REGION, unknown_level
from sae_core.study.inputs.leaks import echo_notices, echoes
from sae_core.study.methods.area.inputs import area_frame, area_matrix, direct_for_model, households_in
from sae_core.study.methods.area.options import FayHerriotOptions
from sae_core.study.methods.area.small_samples import with_effective_sizes, without_bias
from sae_core.study.methods.base import AUTO
from sae_core.study.methods.design_based.estimates import survey_estimates
from sae_core.study.methods.leave_out import left_out_areas
from sae_core.study.methods.output_tables import AreaNames
from sae_core.study.spec.presets import skipped
from sae_core.survey.inclusion import Inclusion, apply_inclusion
from sae_core.survey.indicators import Indicator
from sae_core.tables import limits

BY_INDICATOR = ("transformation", "variance_method", "smoothing", "mse")
_AREAS_PER_COEFFICIENT = 5
_AREAS_PER_ADDED_TERM = 10
_MOST_CANDIDATES = 400
# Where more of the areas than this have a rate of exactly 0 or 1, the arcsine is badly biased.
_MOST_EXTREME_RATES = 0.25
_FEW_INCLUDED = 0.5


@dataclass(frozen=True)
class Candidates:
    """The columns that a model may take, and those that it must."""

    covariates: list[str]
    factors: list[str]
    forced: list[str]
    notices: list[Notice]


@dataclass(frozen=True, kw_only=True, eq=False)
class FayHerriotInputs:
    """One indicator's direct estimates and design matrix, by area, with the choices that led to them."""

    indicator: Indicator  # a total from a survey is modelled as its mean
    direct: pd.DataFrame  # without the estimates of excluded areas
    frame: pd.DataFrame  # the covariates and factors
    x: Floats
    names: list[str]
    numeric: list[str]
    factors: list[str]
    choices: dict[str, Any]
    inclusion: Inclusion | None
    selection: Selection | None
    notices: list[Notice]
    every_direct: pd.DataFrame  # with the excluded areas
    population: pd.Series | None  # turns means into totals; None where the direct estimates are ready-made
    units: Floats | None  # each area's households, for the binomial model
    named: AreaNames

    @cached_property
    def on_scale(self) -> ModelInputs:
        """The direct estimates and their smoothed variances, on the model's scale."""
        choices = (self.choices[key] for key in ("transformation", "smoothing", "variance_method"))
        return model_inputs(self.direct, self.x, self.indicator, *choices)

    def fit(self) -> FayHerriotFit:
        """Fit the plain model."""
        choices = self.choices["transformation"], self.choices["variance_method"]
        fit = fit_to_inputs(self.on_scale, self.direct.index, self.x, self.names, self.indicator, *choices)
        return replace(fit, units=self.units)


def candidates(data: StudyData, options: FayHerriotOptions) -> Candidates:
    """List the columns on offer to the model. A forced column need not be listed again."""
    covariates, factors, forced, notices = list(options.covariates), list(options.factors), [], []
    if options.selection != "none" and not covariates:
        covariates = [column for column in candidate_covariates(data) if column not in factors]
    named_region = data.areas.spec.region if data.areas else None
    for column in options.forced:
        if column == REGION and named_region in factors:
            forced.append(str(named_region))
        elif column == REGION and data.regions.isna().all() and not (data.areas and data.areas.has(REGION)):
            notices.append(skipped(data.spec.preset, "region_effects", msg("Region effects"), unknown_level(REGION)))
        else:
            forced.append(column)
            if column == REGION and column not in options.covariates and column in covariates:
                covariates.remove(column)
            if column not in covariates + factors:
                is_number = column != REGION and column in area_columns(data)["covariates"]
                (covariates if is_number else factors).append(column)
    listed = {each: data.areas.peek(each) for each in options.covariates if data.areas and data.areas.has(each)}
    numbers = pd.DataFrame({column: values for column, values in listed.items() if values is not None})
    notices += echo_notices(echoes(data, numbers), used=True)
    return Candidates(covariates, factors, forced, notices)


def prepare(data: StudyData, options: FayHerriotOptions, offered: Candidates, wanted: Indicator) -> FayHerriotInputs:
    """Apply the inclusion rule, select covariates and build the design matrix for one indicator."""
    choices, indicator = automatic_choices(data, options, wanted), data.per_person(wanted)
    left_out, of_left_out = left_out_areas(data, options.leave_out)
    inclusion, notices = _inclusion(data, options, indicator, left_out)
    if (
        data.spec.preset
        and choices["smoothing"] != "none"
        and not data.direct(indicator)[["n", "n_eff"]].any(axis=None)
    ):
        choices["smoothing"] = "none"
        notices.append(
            skipped(data.spec.preset, "smoothing", msg("Smoothing"), msg("It needs each area's sample size."))
        )
    every_direct = survey_estimates(data, indicator, options.form)
    direct = direct_for_model(every_direct, data, indicator, smooth=choices["smoothing"] != "none")
    if inclusion:
        direct.loc[inclusion.reasons.index, ["estimate", "variance"]] = np.nan
    direct.loc[left_out, ["estimate", "variance"]] = np.nan
    notices += of_left_out
    if data.survey:
        if choices["smoothing"] == "clustered":
            direct = with_effective_sizes(direct, data.survey, indicator)
        direct, of_bias = without_bias(direct, data.survey, indicator)
        notices += of_bias
    some_excluded = inclusion is not None or len(left_out) > 0

    def on_scale(frame: pd.DataFrame) -> ModelInputs:
        if direct["estimate"][frame.index].isna().all():
            raise InputError(msg("No area is left for the model. Relax the inclusion rule, or check the area codes."))
        level = np.ones((len(frame), 1))
        # The binomial model's working values depend on the covariates, so those are chosen on the arcsine scale.
        scale: Transformation = "arcsine" if choices["transformation"] == "binomial" else choices["transformation"]
        return model_inputs(direct.loc[frame.index], level, indicator, scale, choices["smoothing"])

    covariates, factors, selection = offered.covariates, offered.factors, None
    frame, remarks = area_frame(data, covariates, factors)
    if options.selection != "none":
        selection = _select(frame, on_scale(frame), offered, options)
        covariates, factors = (
            [column for column in kind if column in selection.chosen] for kind in (covariates, factors)
        )
        frame, remarks = area_frame(data, covariates, factors)
        notices += _selection_notices(selection, offered, int(direct["estimate"].count()))
    usable = pd.Series(on_scale(frame).usable, index=frame.index)
    codes, x, names = area_matrix(frame, factors, usable, average_unknown=some_excluded, intercept=options.intercept)
    notices += (
        offered.notices
        + remarks
        + _unused(data, wanted, frame.index[direct["estimate"][frame.index].notna() & ~usable])
    )
    if some_excluded:
        notices += _averaged(frame, factors, usable)
    if len(names) > 2 and usable.sum() < _AREAS_PER_COEFFICIENT * len(names):
        text = msg(
            "There are only {areas} usable areas for {count} coefficients, so the model may fit noise. Use fewer "
            "covariates.",
            areas=int(usable.sum()),
            count=len(names),
        )
        notices.append(Notice("few_areas", text))
    return FayHerriotInputs(
        indicator=indicator,
        direct=direct.loc[codes],
        frame=frame.loc[codes],
        x=x,
        names=names,
        numeric=covariates,
        factors=factors,
        choices=choices,
        inclusion=inclusion,
        selection=selection,
        notices=notices,
        every_direct=every_direct,
        population=data.population if data.survey else None,
        units=households_in(data, codes) if choices["transformation"] == "binomial" else None,
        named=data.named,
    )


def automatic_choices(data: StudyData, options: FayHerriotOptions, indicator: Indicator) -> dict[str, Any]:
    """Return the indicator's transformation, variance method, smoothing and MSE, settling `auto` where it can."""
    chosen = {option: options.choice(option, indicator) for option in BY_INDICATOR}
    if indicator.needs_line or indicator.categories:
        indicator = data.per_person(indicator)  # the number of poor must agree with their rate
    if options.form == "horvitz_thompson":
        chosen |= _horvitz_thompson_choices(data, chosen, indicator)
    has_sizes = data.survey is not None or (data.areas is not None and data.areas.spec.n_eff is not None)
    if chosen["smoothing"] == AUTO:
        chosen["smoothing"] = "none" if data.survey is None else "clustered"
    if chosen["smoothing"] == "clustered" and data.survey is None:
        raise InputError(
            msg("Smoothing from the weights and clusters needs the survey's rows. Choose another smoothing.")
        )
    if chosen["transformation"] == AUTO:
        has_scale = indicator.is_rate and has_sizes
        chosen["transformation"] = (
            _scale_of_rate(data, options, indicator, chosen["smoothing"]) if has_scale else "none"
        )
    if chosen["transformation"] == "binomial" and chosen["variance_method"] == AUTO:
        chosen["variance_method"] = "adjusted_reml"
    if chosen["mse"] == AUTO:
        plain = chosen["transformation"] == options.benchmark == "none" and options.interval != "bootstrap"
        chosen["mse"] = "analytical" if plain and not options.needs_bootstrap else "bootstrap"
    if chosen["transformation"] == "binomial" and not indicator.is_rate:
        raise InputError(
            msg(
                "The binomial model is for rates, and “{indicator}” is none. Choose another transformation for it.",
                indicator=indicator.title,
            )
        )
    if SCALES[chosen["transformation"]].needs_fraction and not indicator.is_fraction:
        raise InputError(
            msg(
                "The {transformation} transformation needs values between 0 and 1, and “{indicator}” is not "
                "declared as such. Choose another transformation, or declare the indicator as a rate.",
                transformation=chosen["transformation"],
                indicator=indicator.title,
            )
        )
    return chosen


def _horvitz_thompson_choices(data: StudyData, chosen: dict[str, Any], indicator: Indicator) -> dict[str, Any]:
    """Keep the estimates and their variances as they are. Such a mean is no share of its sample, and can pass 1."""
    if data.survey is None:
        raise InputError(msg("Ready-made direct estimates have only one form. Choose Hájek."))
    if not data.per_person(indicator).is_mean_of_rows:
        return {}
    if chosen["transformation"] in ("arcsine", "binomial") or chosen["smoothing"] == "clustered":
        raise InputError(
            msg(
                "The arcsine, the binomial model and smoothing from the weights and clusters need Hájek's form. "
                "Choose it, or make those choices automatic."
            )
        )
    return {key: "none" for key in ("transformation", "smoothing") if chosen[key] == AUTO}


def _scale_of_rate(data: StudyData, options: FayHerriotOptions, indicator: Indicator, smoothing: str) -> str:
    if data.survey is None or (data.spec.preset is not None and indicator.kind == "poverty_rate"):
        return "arcsine"
    if smoothing == "clustered" and options.method != "multivariate":
        return "binomial"
    rates = data.direct(indicator)["estimate"].drop(left_out_areas(data, options.leave_out)[0], errors="ignore")
    return "none" if rates.isin([0, 1]).mean() > _MOST_EXTREME_RATES else "arcsine"


def _inclusion(
    data: StudyData, options: FayHerriotOptions, indicator: Indicator, left_out: pd.Index
) -> tuple[Inclusion | None, list[Notice]]:
    rule, direct = options.inclusion_rule, data.direct(indicator).drop(left_out, errors="ignore")
    if rule is None:
        return None, []
    inclusion = apply_inclusion(direct, rule)
    if inclusion.failures.columns.empty:
        reason = msg("It needs each area's sample size, design effect or degrees of freedom.")
        return None, [skipped(data.spec.preset, "inclusion", msg("Inclusion rule"), reason)]
    counts = inclusion.counts
    if counts["included"] >= _FEW_INCLUDED * len(direct):
        text = msg(
            "{indicator}: areas that the inclusion rule excludes get the synthetic estimate ({count}): {areas}.",
            indicator=indicator.title,
            count=counts["excluded"],
            areas=data.named(inclusion.reasons.index),
        )
        return inclusion, [Notice("areas_excluded", text, "info")] if counts["excluded"] else []
    text = msg(
        "{indicator}: the inclusion rule discards {count} of the {sampled} sampled areas ({share}), which get the "
        "synthetic estimate, and the intervals are then too narrow. The rule was made for the sampling frame's PSUs; "
        "public files merge them, which leaves "
        "few degrees of freedom. Relax the rule, or turn it off.",
        indicator=indicator.title,
        count=counts["excluded"],
        sampled=len(direct),
        share=Percent(counts["excluded"] / len(direct), 0),
    )
    return inclusion, [Notice("most_areas_excluded", text, "serious")]


def _select(frame: pd.DataFrame, inputs: ModelInputs, offered: Candidates, options: FayHerriotOptions) -> Selection:
    assert options.selection != "none"
    used, areas = frame[inputs.usable], int(inputs.usable.sum())
    blocks = {
        column: pd.get_dummies(used[column].astype("str"), drop_first=True, dtype=float).to_numpy()
        if column in offered.factors
        else used[[column]].to_numpy(float)
        for column in frame
    }
    every = 1 + sum(block.shape[1] for block in blocks.values())
    limits.require_within(every, _MOST_CANDIDATES, options.name, msg("candidate covariates"))
    start = options.selection_start
    from_full = start == "full" or (start == AUTO and every * _AREAS_PER_COEFFICIENT <= areas)
    kept = pd.Series(True, used.index)
    _, x, names = area_matrix(used[offered.forced], [c for c in offered.forced if c in offered.factors], kept)
    require_areas(areas, every if from_full else len(names))
    orthonormaliser(x, names)  # says which forced columns repeat one another
    most = None if from_full else min(max(areas // _AREAS_PER_ADDED_TERM, 1), areas - len(names) - SPARE_AREAS)
    y, psi = inputs.y[inputs.usable], inputs.psi[inputs.usable]
    return stepwise(y, psi, blocks, offered.forced, options.selection, from_full=from_full, most=most)


def _selection_notices(selection: Selection, offered: Candidates, areas: int) -> list[Notice]:
    count = len(offered.covariates) + len(offered.factors) - len(offered.forced)
    if count * _AREAS_PER_COEFFICIENT <= areas or set(selection.chosen) <= set(offered.forced):
        return []
    text = msg(
        "The MSE is probably too small: with {count} candidates for {areas} areas, some covariates fit by chance. "
        "Offer fewer, chosen for what they mean.",
        count=count,
        areas=areas,
    )
    return [Notice("many_candidates", text)]


def _unused(data: StudyData, indicator: Indicator, unused: pd.Index) -> list[Notice]:
    text = msg(
        "{indicator}: the direct estimates of some areas ({count}) have no usable variance or cannot be "
        "transformed, so those areas get synthetic estimates: {areas}. If their rates are 0, this biases "
        "the model upwards; the arcsine with smoothing keeps them.",
        indicator=indicator.title,
        count=len(unused),
        areas=data.named(unused),
    )
    return [Notice("direct_not_used", text)] if len(unused) else []


def _averaged(frame: pd.DataFrame, factors: list[str], usable: pd.Series) -> list[Notice]:
    lacking = [
        f"{column} = {level}" for column in factors for level in sorted(set(frame[column]) - set(frame[column][usable]))
    ]
    text = msg(
        "No included area has these categories, so their areas take the average effect, and their MSE is probably too "
        "small: {categories}.",
        categories=lacking,
    )
    return [Notice("average_effect", text)] if lacking else []
