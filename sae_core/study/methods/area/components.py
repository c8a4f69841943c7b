"""What the multivariate and the compositional method share: options, covariances and reports."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from sae_core.area_level.components import ComponentsFit, ComponentsMethod
from sae_core.area_level.multivariate import Structure
from sae_core.arrays import Floats
from sae_core.language import N_, msg
from sae_core.problems import InputError, Notice, suggestion
from sae_core.study.methods.base import (
    ModelOptions,
    ModelReport,
    SamplingCovariances,
    advanced,
    groups_together_field,
    replicates_field,
)
from sae_core.study.methods.output_tables import fit_notices


class ComponentsOptions(ModelOptions):
    """The options that the models of several components share."""

    own_covariates: dict[str, list[str]] = Field(
        {},
        title=N_("Covariates of one component only"),
        description=N_("Added to the common ones."),
        json_schema_extra=advanced(),
    )
    effects: Structure = Field(
        "unstructured",
        title=N_("Covariance of the area effects"),
        description=N_("Diagonal takes the components' effects to be independent, which suits few areas."),
        json_schema_extra=advanced(),
    )
    variance_method: ComponentsMethod = Field(
        "auto",
        title=N_("Variance method"),
        description=N_("Automatic: REML, and adjusted REML where that gives a variance of 0 or a correlation of ±1."),
        json_schema_extra=advanced(),
    )
    replicates: int = replicates_field(500)
    groups_together: bool = groups_together_field()

    def covariates_of(self, component: str) -> list[str]:
        """The common covariates, and then the component's own."""
        return list(dict.fromkeys([*self.covariates, *self.own_covariates.get(component, [])]))

    def require_components(self, names: Sequence[str]) -> None:
        """Refuse covariates given to a component that is not among `names`."""
        if unknown := [name for name, own in self.own_covariates.items() if own and name not in names]:
            text = msg(
                "“{name}” has covariates of its own, but is no component of the model. {remedy}",
                name=unknown[0],
                remedy=suggestion("", names),
            )
            raise InputError(text)


def components_report(
    fit: ComponentsFit,
    contrast: Floats,
    indicators: list[str],
    options: ComponentsOptions,
    choices: Mapping[str, Any],
    sampling: SamplingCovariances,
) -> ModelReport:
    """Report the fit as it bears on one `contrast` of the components."""
    summary, g = fit.summary(contrast), fit.fits.g[0]
    notices = [notice for notice in fit_notices(summary) if notice.code == "not_converged"]
    if fit.model.adjusted and options.variance_method == "auto":
        text = msg("REML gave the area effects a variance of 0 or a correlation of ±1, so adjusted REML was used.")
        notices.append(Notice("adjusted_reml", text, "info"))
    elif fit.on_boundary:
        text = msg(
            "The area effects have a variance of 0 or a correlation of ±1, so the MSE is probably too small. Try "
            "adjusted REML."
        )
        notices.append(Notice("zero_area_variance", text))
    method = "adjusted_reml" if fit.model.adjusted else "reml"
    return ModelReport(
        indicators=indicators,
        summary=summary,
        choices={**choices, "variance_method": method, "effects": options.effects},
        details={"components": [each.label for each in fit.components], "effect_covariance": g.tolist()},
        notices=notices,
        sampling=sampling,
    )


def on_all_areas(values: Floats, own: pd.Index, codes: pd.Index) -> Floats:
    """Spread `values`, whose last axis runs over `own`, over all `codes`. The other areas get missing values."""
    result = np.full((*values.shape[:-1], len(codes)), np.nan)
    result[..., codes.get_indexer(own)] = values
    return result
