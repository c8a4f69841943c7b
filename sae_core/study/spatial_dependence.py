"""Moran's I of the residuals, for every model whose areas have neighbours."""

from dataclasses import replace

from sae_core.diagnostics.moran import among_neighbours
from sae_core.diagnostics.verdicts import are_neighbours_alike
from sae_core.language import msg
from sae_core.problems import Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import MethodOutput, ModelReport


def with_spatial_test(data: StudyData, output: MethodOutput) -> MethodOutput:
    if data.neighbours is None:
        return output
    return replace(output, models=[_tested(data, model) for model in output.models])


def _tested(data: StudyData, model: ModelReport) -> ModelReport:
    assert data.neighbours
    residuals = model.summary.areas["residual"]
    found = among_neighbours(residuals, data.neighbours.weights(residuals.index))
    if found is None:
        return model
    test, around = found
    summary = replace(
        model.summary,
        measures={**model.summary.measures, "moran_i": test.statistic, "moran_p_value": test.p_value},
        areas=model.summary.areas.assign(neighbours_residual=around),
    )
    text = msg(
        "{indicators}: neighbours' residuals are alike (Moran's I = {value}).",
        indicators=[each.title for each in data.indicators if each.name in model.indicators],
        value=round(test.statistic, 2),
    )
    advice = (
        [Notice("neighbours_alike", text, "info")]
        if are_neighbours_alike(summary.measures) and "rho" not in summary.measures
        else []
    )
    return replace(model, summary=summary, notices=model.notices + advice)
