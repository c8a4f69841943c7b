"""A multidimensional index under the logistic method: the census's deprivations are kept, and the others predicted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.modelling.bootstrap import Replicates
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import MethodOutput, ModelReport, RunContext
from sae_core.study.methods.output_tables import fit_notices, psu_notices
from sae_core.study.methods.unit.census import coverage_notices
from sae_core.study.methods.unit.checks import census_notices
from sae_core.study.methods.unit.index_census import index_cells, require_yes_or_no
from sae_core.study.methods.unit.inputs import UnitInputs, unit_inputs
from sae_core.study.methods.unit.options import UnitOptions
from sae_core.study.methods.unit.results import add_prediction
from sae_core.survey.indicators import INDEX_INDICATORS, Indicator
from sae_core.survey.multidimensional import HEADCOUNT, MPI, PovertyIndex
from sae_core.unit_level.empirical_best import Prediction
from sae_core.unit_level.index_prediction import IndexCensus, expected_shares, share_deviations
from sae_core.unit_level.logistic_chain import LogisticChain


def _index(data: StudyData) -> PovertyIndex:
    assert data.spec.target and data.spec.target.index
    return data.spec.target.index


def known_deprivations(data: StudyData) -> list[str]:
    """The index's deprivations that the census has too."""
    return [column for column in _index(data).weights if data.census and data.census.census.has(column)]


def index_inputs(data: StudyData, options: UnitOptions) -> UnitInputs:
    """Gather the covariates, with the census's own deprivations among them."""
    survey, known, every = data.survey, known_deprivations(data), _index(data).weights
    assert survey and data.census
    require_yes_or_no(data.census, known)
    if data.census.spec.weight and len(known) == len(every):
        text = msg(
            "{file} is a sample that has every deprivation, so nothing is left to predict, and counting it would hide "
            "its sampling error. Use it as the survey, with the direct estimator or an area model.",
            file=data.census.census.name,
        )
        raise InputError(text)
    taken = {column.casefold() for column in known}
    own = {key: [c for c in getattr(options, key) if c.casefold() not in taken] for key in ("covariates", "factors")}
    options = options.model_copy(update=own | {"covariates": own["covariates"] + known})
    # Members of a household can differ in a deprivation, so rows are kept, and households count as clusters.
    by_row = replace(survey, spec=survey.spec.model_copy(update={"household": None}))
    inputs = unit_inputs(replace(data, survey=by_row), options, context=options.context)
    text = msg(
        "Deprivations counted in the census: {known}. Predicted from the survey: {predicted}. One is counted where "
        "the census has a column of the same name.",
        known=known or msg("(none)"),
        predicted=[column for column in every if column not in known] or msg("(none)"),
    )
    notices = [Notice("deprivations_predicted", text, "info"), *inputs.notices, *census_notices(data, options)]
    return replace(inputs, notices=notices)


def add_index(
    output: MethodOutput, data: StudyData, options: UnitOptions, indicators: Sequence[Indicator], context: RunContext
) -> None:
    """Add the index's indicators, which all come from one model and so agree with one another."""
    inputs, index, known = index_inputs(data, options), _index(data), known_deprivations(data)
    outcomes, lines = _outcomes(data, inputs, known, indicators)
    chain = None
    if outcomes:
        chain = LogisticChain(inputs.x, np.column_stack(list(outcomes.values())), inputs.area, inputs.nesting.psu)
    p = inputs.x.shape[1]
    coefficients = chain.parameters.coefficients[:, :p] if chain else np.zeros((0, p))
    cells, names = index_cells(inputs, known, coefficients), [*known, *outcomes]
    census = IndexCensus(
        index=index,
        cells=cells,
        known=np.array([1 + [term.column for term in inputs.terms].index(column) for column in known], dtype=np.int64),
        weights=np.array([index.weights.get(name, 0.0) for name in names]),
        position=inputs.sampled.categories.get_indexer(cells.codes),
    )
    shares = expected_shares(census, chain, context.part(0, 2)) if chain else census.counted_shares()
    numerators, denominators = _forms(indicators, names, census.weights, lines)
    base = np.where(denominators.any(axis=1), shares @ denominators.T, 1.0)
    base = np.where(base > 0, base, np.nan)
    estimates, replicates = shares @ numerators.T / base, None
    if chain and options.replicates and not context.point_only:
        deviations = share_deviations(
            census,
            chain,
            rng=context.rng("index"),
            replicates=options.replicates,
            census_inflation=inputs.nesting.census_members,
            progress=context.part(1, 2),
        )
        errors = ((estimates * (deviations @ denominators.T) - deviations @ numerators.T) / base).swapaxes(1, 2)
        # The chain ignores the weights, so a benchmark takes its error from the survey's own variances.
        replicates = Replicates(errors, np.mean(errors**2, axis=0), estimates.T - errors, direct=None)
    prediction = Prediction(estimates.T, replicates)
    remarks = add_prediction(output, data.named, prediction, indicators, cells.codes, census.position >= 0)
    output.notices.extend(inputs.notices + coverage_notices(inputs, float(cells.people.sum())))
    if chain:
        weights = np.maximum(census.weights[len(known) :], 1e-9)
        summary = chain.summary(inputs.names, list(outcomes), weights / weights.sum(), inputs.sampled.categories)
        served, remarks = [each.name for each in indicators], fit_notices(summary) + remarks
        output.models.append(ModelReport(indicators=served, summary=summary, choices={}, notices=remarks))
        output.notices.extend(psu_notices(data.direct(INDEX_INDICATORS[HEADCOUNT])))


def _outcomes(
    data: StudyData, inputs: UnitInputs, known: list[str], indicators: Sequence[Indicator]
) -> tuple[dict[str, Floats], dict[str | None, str]]:
    """The chain's outcomes by name, and the name of each poverty line's.

    The deprivations that the census lacks come first, from the commonest, and then being below each line.
    """
    survey, target = inputs.survey, data.spec.target
    assert target
    lacking = {
        column: survey.table.numbers(column)[inputs.rows] for column in target.deprivations if column not in known
    }
    outcomes = dict(sorted(lacking.items(), key=lambda item: -item[1].mean()))
    lines = {each.line: f"{target.column} < {target.label_of(each)}" for each in indicators if each.needs_line}
    return outcomes | {name: survey.measured.below_line(label)[inputs.rows] for label, name in lines.items()}, lines


def _forms(
    indicators: Sequence[Indicator], names: list[str], weights: Floats, lines: dict[str | None, str]
) -> tuple[Floats, Floats]:
    """Each indicator's numerator and denominator, as (indicators, shares) coefficients. A mean's denominator is 0."""
    poor, *with_each = np.eye(1 + len(names))
    forms, of = (
        {HEADCOUNT: poor, MPI: np.append(0.0, weights), None: 0 * poor},
        dict(zip(names, with_each, strict=True)),
    )

    def numerator(indicator: Indicator) -> Floats:
        if indicator.deprivation:
            return of[indicator.deprivation] * forms[MPI]
        return of[lines[indicator.line]] if indicator.needs_line else forms.get(indicator.name, forms[MPI])

    return np.array([numerator(each) for each in indicators]), np.array([forms[each.divided_by] for each in indicators])
