"""A run's estimates and CVs as a map for the analyst."""

from dataclasses import replace

from geodata.choropleth import MapGeometry
from sae_core.advice.recommendation import lead_estimator
from sae_core.reporting.atlas.building import Outlines, build_atlas
from sae_core.reporting.atlas.page import atlas_page
from sae_core.study.results import Run


def results_map(run: Run, outlines: Outlines, *, standalone: bool, base_map: bool = False) -> str:
    """Every estimator and indicator. It holds no suppressed value, so the file can be passed on."""
    estimators = list(dict.fromkeys([lead_estimator(run), *(result.name for result in run.estimators)]))
    indicators = [indicator.name for indicator in run.data.indicators]
    settings = run.study.settings.model_copy(update={"levels": run.levels})
    run = replace(run, study=replace(run.study, settings=settings))
    atlas = build_atlas(run, outlines, estimators, indicators, decisions=False)
    return atlas_page(atlas, MapGeometry(atlas.shapes, base_map=base_map), "analyst", standalone=standalone)
