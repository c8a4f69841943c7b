"""The lessons, in their order."""

from functools import lru_cache
from typing import Any

from pages.lessons import (
    benchmarking,
    bootstrap,
    combined,
    composite,
    diagnostics,
    direct,
    eb_and_ell,
    shrinkage,
    uncertain_map,
)
from pages.lessons.lesson import Lesson, Scene
from sae_core.language import in_language

LESSONS = {
    module.LESSON.name: module.LESSON
    for module in (
        direct,
        composite,
        shrinkage,
        diagnostics,
        eb_and_ell,
        combined,
        bootstrap,
        benchmarking,
        uncertain_map,
    )
}


@lru_cache(maxsize=128)
def scene_at(lesson: Lesson, position: Any, language: str) -> Scene:
    """Draw a lesson's scene. It is cached, because a whole class moves the same control at the same time."""
    return in_language(language, lambda: lesson.scene(position))
