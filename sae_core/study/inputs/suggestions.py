"""The covariates that pass the product's own checks, for a model that nobody has chosen any for."""

from contextlib import suppress

from sae_core.problems import InputError
from sae_core.study.inputs.comparability import compare_covariates
from sae_core.study.inputs.covariates import candidate_covariates, shared_columns, shared_kinds, suggest_area_covariates
from sae_core.study.inputs.data import StudyData

_COMPLETE = 0.95  # the share of people that must have a value, in both files


def sound_shared_covariates(data: StudyData) -> dict[str, list[str]]:
    """Return the shared columns that are of one kind, nearly complete and alike in the survey and the census."""
    kinds = shared_kinds(data)
    compared = compare_covariates(data, kinds["covariates"], kinds["factors"])
    alike = set(compared["column"]) - set(compared["column"][compared["differs"].astype(bool)])
    return {
        key: [column for column in kinds[key] if column in alike and _is_complete(data, column, key == "factors")]
        for key in ("covariates", "factors")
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


def _is_complete(data: StudyData, column: str, is_factor: bool) -> bool:
    """Whether nearly everyone has a value and, for a factor, the survey has every category of the census."""
    survey, census = data.survey, data.census
    assert survey and census
    with suppress(InputError):  # a column that cannot be read passes no check
        if is_factor:
            labels, categories = survey.table.factor(column)[survey.in_scope], census.categories(column)
            categories = categories.dropna(subset="label")
            known, counted = labels.notna().mean(), categories["people"].sum()
            if not categories["label"].isin(labels.dropna().unique()).all():
                return False
        else:
            values = survey.table.numbers(column)[survey.in_scope]
            known, counted = (values == values).mean(), census.area_means(column)["people"].sum()
        return bool(known >= _COMPLETE and counted >= _COMPLETE * census.people.sum())
    return False
