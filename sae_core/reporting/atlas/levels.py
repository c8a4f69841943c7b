"""The larger areas that maps and atlases offer, whether or not the study lists them."""

from dataclasses import replace

from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import NATIONAL, PROVINCE, REGION
from sae_core.study.results import Run
from sae_core.study.runner import reviewed


def can_add_up(data: StudyData) -> bool:
    """Whether the areas have weights: their populations, or else the survey's."""
    return data.survey is not None or data.known_population is not None


def known_levels(data: StudyData) -> list[str]:
    """The levels that the areas are assigned to and can be added up to."""
    levels = (PROVINCE, REGION, NATIONAL) if can_add_up(data) else ()
    return [level for level in levels if 0 < data.units(level).nunique() < len(data.codes)]


def at_every_level(run: Run, *, simulate: bool) -> Run:
    """Return the run with every known level beside its own. Nothing is fitted again.

    A model's Gini and its like take a bootstrap for each level. Without `simulate`, they keep the run's own levels.
    """
    levels = list(dict.fromkeys([*run.levels, *known_levels(run.data)]))
    settings = run.study.settings.model_copy(update={"levels": levels})
    if simulate:
        return reviewed(run, settings)
    summable = [replace(each, output=replace(each.output, unsummable_at_level=None)) for each in run.estimators]
    whole = reviewed(replace(run, estimators=summable), settings)
    results = [
        replace(own, levels={**added.levels, **own.levels})
        for own, added in zip(run.estimators, whole.estimators, strict=True)
    ]
    return replace(whole, estimators=results)
