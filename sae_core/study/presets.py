"""Presets: an official method's keys, for a study that does not set them itself."""

from collections.abc import Iterator, Mapping
from typing import Any

from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice

Values = dict[str, Any]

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


def clear_preset(study: Values, estimators: list[Values]) -> None:
    """Remove the preset's keys, whatever their values."""
    for section, keys in _keys(study, estimators):
        for key in keys:
            section.pop(key, None)
    study.pop("preset", None)


def preset_estimators() -> list[Values]:
    return [{"name": "direct", "method": "direct"}, {"name": "fh", "method": _MODEL}]


def skipped(preset: str | None, step: str, title: Message, reason: Message) -> Notice:
    """A preset skips a step that lacks its input. A step that the study asks for by itself is a fault."""
    if preset is None:
        raise InputError(reason).within(title)
    return Notice(f"skipped_{step}", msg("{step}: skipped. {reason}", step=title, reason=reason), "info")


def _keys(study: Values, estimators: list[Values]) -> Iterator[tuple[Values, Mapping[str, Any]]]:
    sections: list[tuple[Any, Mapping[str, Any]]] = [
        (study.setdefault("weights", {}), _WEIGHTS),
        (study.setdefault("quality", {}), _QUALITY),
    ]
    model = {**_ESTIMATOR, "transformation": "arcsine" if _only_the_rate(study) else "auto"}
    models = [(block, model) for block in estimators if block.get("method") == _MODEL]
    for section, keys in [*sections, (study.get("areas"), _AREAS), *models]:
        if isinstance(section, dict):
            yield section, keys


def _only_the_rate(study: Values) -> bool:
    target = study.get("target")
    return (
        isinstance(target, dict)
        and "denominator" not in target
        and target.get("indicators", ["poverty_rate"] * ("poverty_line" in target)) == ["poverty_rate"]
    )
