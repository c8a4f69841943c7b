"""Where a model's covariates came from, when the run itself selected none."""

from sae_core.language import _
from sae_core.reporting.steps.step import Subject
from sae_core.study.methods import METHODS


def covariate_origin(subject: Subject, columns: list[str]) -> str:
    """Say whether the columns are the suggested ones. A study does not record who listed any others."""
    options = subject.result.options
    if not columns:
        return _("The model has no covariates.")
    if not any(getattr(options, key, None) for key in ("covariates", "factors", "forced")):
        return _("The study lists none, so every column that passes the checks is used ({count}).", count=len(columns))
    suggested = METHODS[options.method].suggest(subject.run.data)
    if set(columns) == {*suggested.get("covariates", []), *suggested.get("factors", [])}:
        return _(
            "They are those that SAE Atlas suggests for these data ({count}). The errors do not allow for that choice.",
            count=len(columns),
        )
    return _("They are those listed in the study ({count}).", count=len(columns))
