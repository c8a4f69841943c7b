"""Presets: an official method's keys, for a study that does not set them itself."""

from collections.abc import Iterator, Mapping
from typing import Any

from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice
from sae_core.study.spec.weights import take_idle_keys

Values = dict[str, Any]
Replaced = list[tuple[Values, Values]]  # each section, and the keys that were taken out of it

PRESET_TITLES = {"chile": msg("Chile (MDSF-CEPAL)")}
_MODEL = "fay_herriot"
_WEIGHTS = {"nonresponse": "class", "calibration": "raking", "trimming": "potter"}
_QUALITY = {"caution_log_cv": 0.175, "caution_n": 100, "caution_n_eff": 68.0, "caution_cases": 50, "rare_se": 0.0}
_AREAS = {"fill": ["province", "region"]}
_ESTIMATOR = {
    "inclusion": "chile",
    "smoothing": "gvf",
    "selection": "bic",
    "forced": ["region"],
    "transformation": "auto",  # which, under a preset, is always the arcsine for the poverty rate
    "mse": "bootstrap",
    "replicates": 1000,
    "interval": "wald",
    "benchmark": "region",
}


def fill_preset(study: Values, estimators: list[Values]) -> None:
    """Set every key of the study's preset that is not set yet."""
    if study.get("preset") in list(PRESET_TITLES):
        for section, keys in _keys(study, estimators):
            for key, value in keys.items():
                section.setdefault(key, list(value) if isinstance(value, list) else value)


def apply_preset(study: Values, estimators: list[Values], preset: str) -> Replaced:
    """Put the preset's keys in place of the study's own, and return those."""
    replaced = _take_keys(study, estimators)
    study["preset"] = preset
    fill_preset(study, estimators)
    weights = study["weights"]
    # The choices of a step that the preset replaces wait with it.
    idle = take_idle_keys(weights)
    fill_preset(study, estimators)
    return [*replaced, (weights, {key: value for key, value in idle.items() if key not in _WEIGHTS})]


def clear_preset(study: Values, estimators: list[Values], replaced: Replaced) -> None:
    """Remove the preset's keys, whatever their values, and bring back those that it replaced."""
    weights = study.setdefault("weights", {})
    calibration = weights.get("calibration", "none")
    _take_keys(study, estimators)
    for section, study_keys in replaced:
        section.update({key: value for key, value in study_keys.items() if key not in section})
    # Totals that were chosen meanwhile would be lost without their step.
    has_totals = weights.get("margins") or weights.get("totals") or weights.get("population", "none") != "none"
    if has_totals and weights.get("calibration", "none") == "none":
        weights["calibration"] = calibration
    take_idle_keys(weights)
    study.pop("preset", None)


def _take_keys(study: Values, estimators: list[Values]) -> Replaced:
    taken = []
    for section, keys in _keys(study, estimators):
        # Given figures belong to their level.
        has_figures = any(any(section.get(key, {}).values()) for key in ("benchmark_values", "benchmark_totals"))
        set_keys = [key for key in keys if key in section and not (key == "benchmark" and has_figures)]
        taken.append((section, {key: section.pop(key) for key in set_keys}))
    return taken


def preset_estimators() -> list[Values]:
    """The estimators of a study that names a preset and lists none itself."""
    return [{"name": "direct", "method": "direct"}, {"name": "fh", "method": _MODEL}]


def skipped(preset: str | None, step: str, title: Message, reason: Message) -> Notice:
    """The notice that a step is skipped for want of its input.

    A preset skips a step that lacks its input. A step that the study asks for by itself is a fault.
    """
    if preset is None:
        raise InputError(reason).within(title)
    return Notice(f"skipped_{step}", msg("{step}: skipped. {reason}", step=title, reason=reason), "info")


def _keys(study: Values, estimators: list[Values]) -> Iterator[tuple[Values, Mapping[str, Any]]]:
    sections: list[tuple[Any, Mapping[str, Any]]] = [
        (study.setdefault("weights", {}), _WEIGHTS),
        (study.setdefault("quality", {}), _QUALITY),
    ]
    models = [(block, _ESTIMATOR) for block in estimators if block.get("method") == _MODEL]
    for section, keys in [*sections, (study.get("areas"), _AREAS), *models]:
        if isinstance(section, dict):
            yield section, keys
