"""The covariates that pass the product's own checks, for a model that nobody has chosen any for."""

from sae_core.study.inputs.covariates import candidate_covariates, shared_columns, suggest_area_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.leaks import stands_in_for_target
from sae_core.study.inputs.variables.matches import shared_matches


def sound_shared_covariates(data: StudyData) -> dict[str, list[str]]:
    """Return the shared columns that are alike in the survey and the census, or whose small difference is accepted."""
    usable = [match for match in shared_matches(data) if match.is_usable]
    usable = [match for match in usable if not stands_in_for_target(data, match.name, is_factor=match.is_factor)]
    return {
        "covariates": [match.name for match in usable if not match.is_factor],
        "factors": [match.name for match in usable if match.is_factor],
    }


def sound_area_covariates(data: StudyData) -> list[str]:
    """Return the numeric columns of the areas table that every area in it has, and that are not about the sample."""
    candidates, shared = candidate_covariates(data), shared_columns(data)
    population = data.areas.spec.population if data.areas else None
    return [column for column in candidates if column not in (*shared, population) and not candidates[column].hasnans]


def suggest_unit_covariates(data: StudyData) -> dict[str, list[str]]:
    """Suggest the shared columns that pass the checks, and a few of the area's own."""
    sound = sound_shared_covariates(data)
    context = [column for column in suggest_area_covariates(data, most=3) if column not in shared_columns(data)]
    return {"covariates": sound["covariates"] + context, "factors": sound["factors"]}
