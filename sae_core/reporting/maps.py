"""A run's estimates and CVs as a map for the analyst."""

from dataclasses import replace

from geodata.choropleth import MapGeometry
from sae_core.advice.recommendation import lead_estimator
from sae_core.problems import InputError
from sae_core.reporting.atlas.building import Outlines, build_atlas
from sae_core.reporting.atlas.levels import at_every_level
from sae_core.reporting.atlas.page import atlas_page
from sae_core.study.results import Run


def results_map(run: Run, outlines: Outlines, *, standalone: bool, base_map: bool = False) -> str:
    """Every estimator, indicator and level. It holds no suppressed value, so the file can be passed on."""
    names = [result.name for result in run.estimators]
    # The first estimator sets the colour classes, so it is the one that an atlas would start from.
    published = [name for name in run.study.settings.publish.estimators or () if name in names]
    estimators = list(dict.fromkeys([*published, lead_estimator(run), *names]))
    indicators = [indicator.name for indicator in run.data.indicators]
    # The file is written with every run, which must not wait for further bootstraps.
    try:
        run = at_every_level(run, simulate=not standalone)
    except InputError:  # a level that the study did not ask for must not cost it its map
        run = replace(
            run, study=replace(run.study, settings=run.study.settings.model_copy(update={"levels": run.levels}))
        )
    atlas = build_atlas(run, outlines, estimators, indicators, decisions=False)
    return atlas_page(atlas, MapGeometry(atlas.shapes, base_map=base_map), "analyst", standalone=standalone)
