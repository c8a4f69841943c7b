"""A separate model for each province or region, and their results put together."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.modelling.draws import Draws
from sae_core.modelling.summary import ModelSummary
from sae_core.problems import InputError
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import unknown_level
from sae_core.study.methods.base import JointErrors, MethodOutput, ModelReport
from sae_core.study.methods.unit.options import IncomeOptions


def territories_of(data: StudyData, options: IncomeOptions) -> dict[str, pd.Index]:
    """Return the areas of each territory that has a model of its own; none if one model serves all."""
    if options.separate_fits == "none":
        return {}
    units = data.units(options.separate_fits)
    if units.isna().all():
        raise InputError(unknown_level(options.separate_fits))
    assert data.census
    wanted = units[units.index.isin(data.census.people.index) & units.index.isin(data.sampled)].dropna().unique()
    return {str(name): units.index[units == name] for name in wanted}


@contextmanager
def naming(territory: str) -> Iterator[None]:
    """Put the territory's name before any fault in the block."""
    try:
        yield
    except InputError as error:
        raise error.within(territory) if territory else error from None


def merged(parts: Mapping[str, MethodOutput]) -> MethodOutput:
    """Join the outputs of territories that were fitted apart, under the same transformations."""
    outputs = list(parts.values())
    first, joint = outputs[0], {name: own for output in outputs for name, own in output.joint.items()}
    names = dict.fromkeys(name for output in outputs for name in output.tables)

    def side_by_side(name: str) -> JointErrors:
        draws = [output.joint[name].draw() for output in outputs if name in output.joint]
        fields: list[list[Floats | None]] = [[getattr(each, key) for each in draws] for key in vars(draws[0])]
        whole = Draws(*(None if own[0] is None else np.hstack(own) for own in fields))  # type: ignore[arg-type]
        return replace(joint[name], draw=lambda: whole)

    return MethodOutput(
        tables={name: pd.concat([each.tables[name] for each in outputs if name in each.tables]) for name in names},
        joint={name: side_by_side(name) for name in joint},
        models=[_one_report({name: own.models[k] for name, own in parts.items()}) for k in range(len(first.models))],
        notices=[notice for output in outputs for notice in output.notices],
        settled=first.settled,
    )


def _one_report(reports: Mapping[str, ModelReport]) -> ModelReport:
    """The variances and the measures of fit are averages over the rows; `fits` has each territory's own."""
    summaries = {name: report.summary for name, report in reports.items()}
    variances = {
        name: {"sigma2_u": own.sigma2_u, "sigma2_e": own.sigma2_e, **own.measures} for name, own in summaries.items()
    }
    table = pd.DataFrame(variances).T
    averages = table.mul(table["rows"] / table["rows"].sum(), axis=0).sum()
    added = ["rows", "areas", "log_likelihood", "aic", "bic"]
    averages[added] = table[added].sum()
    coefficients = [
        own.coefficients.assign(term=f"{name}: " + own.coefficients["term"]) for name, own in summaries.items()
    ]
    summary = ModelSummary(
        coefficients=pd.concat(coefficients, ignore_index=True),
        sigma2_u=averages.pop("sigma2_u"),
        sigma2_e=averages.pop("sigma2_e"),
        converged=all(own.converged for own in summaries.values()),
        measures=averages.drop("informative_p_value", errors="ignore").to_dict(),
        areas=pd.concat([own.areas for own in summaries.values()]),
        units=pd.concat([own.units for own in summaries.values()], ignore_index=True).astype({"area": "category"}),
    )
    return replace(
        next(iter(reports.values())),
        summary=summary,
        details={"fits": {name: {**variances[name], **report.details} for name, report in reports.items()}},
        notices=[notice.within(name) for name, report in reports.items() for notice in report.notices],
    )
