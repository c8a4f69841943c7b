"""What changed from one stored study to another, in words."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from sae_core.language import _
from sae_core.study.methods import EVERY_CHOICE_TITLE, METHODS, estimator_title

_Keys = Mapping[str, Any]


class Change(NamedTuple):
    """One difference in words, and the name of the estimator whose option it is, if it is one."""

    text: str
    estimator: str | None = None


def study_changes(before: _Keys, after: _Keys) -> list[Change]:
    """List the estimators that came and went, and every key whose value differs."""
    old, new = ({block.get("name"): block for block in study.get("estimator", [])} for study in (before, after))
    changes = [Change(_("Added {name}", name=_title(new[name]))) for name in new if name not in old]
    changes += [Change(_("Removed {name}", name=_title(old[name]))) for name in old if name not in new]
    for name in (name for name in new if name in old):
        method = METHODS.get(new[name].get("method"))
        fields = method.options.model_fields if method else {}
        defaults = {key: field.default for key, field in fields.items()}
        for (key, *inner), change in _differences(defaults | old[name], defaults | new[name]):
            title = fields[key].title if key in fields else None
            changes.append(Change(f"{'.'.join([_(title) if title else key, *inner])}: {change}", name))
    rest = [{key: value for key, value in study.items() if key != "estimator"} for study in (before, after)]
    return changes + [Change(f"{'.'.join(path)}: {change}") for path, change in _differences(rest[0], rest[1])]


def _title(block: _Keys) -> object:
    name, method = str(block.get("name")), str(block.get("method"))
    return estimator_title(name, method) if method in METHODS else name


def _differences(old: Any, new: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str]]:
    if old == new:
        return
    if all(isinstance(value, dict | None) for value in (old, new)):
        for key in {**(old or {}), **(new or {})}:
            yield from _differences((old or {}).get(key), (new or {}).get(key), (*path, key))
    elif all(isinstance(value, list | None) for value in (old, new)):
        old, new = old or [], new or []
        moved = [f"+ {_shown(item)}" for item in new if item not in old]
        moved += [f"− {_shown(item)}" for item in old if item not in new]
        if old != new:
            yield path, ", ".join(moved) or _("another order")
    else:
        is_choice = all(isinstance(value, str) and value in EVERY_CHOICE_TITLE for value in (old, new))
        yield path, " → ".join(str(EVERY_CHOICE_TITLE[value]) if is_choice else _shown(value) for value in (old, new))


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key} = {_shown(inner)}" for key, inner in value.items()) + ")"
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    if isinstance(value, bool):
        return _("yes") if value else _("no")
    return _("not set") if value is None else str(value)
