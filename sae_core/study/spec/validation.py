"""Validating a part of a study, with faults explained in the reader's language."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from sae_core.language import Message, msg
from sae_core.problems import InputError, suggestion

Model = TypeVar("Model", bound=BaseModel)

_KINDS = {
    "string_type": msg("text in quotes"),
    "int_type": msg("a whole number"),
    "float_type": msg("a number"),
    "finite_number": msg("a number"),
    "bool_type": msg("true or false"),
    "list_type": msg("a list in square brackets"),
    "too_short": msg("a list that is not empty"),
    "dict_type": msg("a table of keys and values"),
    "model_type": msg("a table of keys and values"),
}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def validate(model: type[Model], values: Any, *place: str) -> Model:
    """Build the model from `values`, or raise an `InputError` that explains one fault.

    `place` is the path of keys that leads to `values`.
    """
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = error.errors()
    # A misspelt key also makes the right one missing, and the misspelling is the news.
    fault = min(faults, key=lambda fault: (fault["type"] != "extra_forbidden", fault["type"].endswith("_type")))
    keys = list(_keys_in(values, fault["loc"]))
    lacking = fault["type"] in ("missing", "union_tag_not_found")
    if lacking:
        keys.append(str(fault["loc"][-1]) if fault["type"] == "missing" else "method")
    key = ".".join([*place, *keys])
    if fault["type"] == "extra_forbidden":
        raise unknown_key(key, _fields_at(model, keys[:-1]))
    if lacking:
        raise InputError(msg("The key {key} is missing. Add it.", key=key))
    raise InputError(
        msg(
            "{key} cannot be {value}. It must be {expected}.",
            key=key,
            value=repr(fault["input"])[:60],
            expected=_expected(fault),
        )
    )


def unknown_key(key: str, known: Iterable[str]) -> InputError:
    """The error for a key that is not known, which suggests a known one."""
    return InputError(
        msg("The key {key} is not known. {remedy}", key=key, remedy=suggestion(key.split(".")[-1], known))
    )


def choices_in(annotation: Any) -> list[str]:
    """The words that a field of this type accepts, if it is a choice."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return list(dict.fromkeys(choice for inner in get_args(annotation) for choice in choices_in(inner)))


def _keys_in(values: Any, location: Iterable[str | int]) -> Iterator[str]:
    """The steps of an error's location that the user wrote, without the names of union members."""
    for step in location:
        if isinstance(values, Mapping) and step in values:
            values = values[step]
            yield str(step)
        elif isinstance(values, list) and isinstance(step, int):
            values = values[step]
            yield str(step + 1)


def _fields_at(model: type[BaseModel], keys: list[str]) -> list[str]:
    models = [model]
    for key in keys:
        if not key.isdigit():
            fields = [known.model_fields[key] for known in models if key in known.model_fields]
            models = [inner for field in fields for inner in _models_in(field.annotation)]
    return list(dict.fromkeys(name for known in models for name in known.model_fields))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models_in(inner)


def _expected(fault: Mapping[str, Any]) -> Message | str:
    context = fault.get("ctx", {})
    if choices := context.get("expected") or context.get("expected_tags"):
        return msg("one of {choices}", choices=choices.replace(" or ", ", "))
    bounds = [f"{sign} {context[name]:g}" for name, sign in _BOUNDS.items() if name in context]
    return bounds[0] if bounds else _KINDS.get(fault["type"], fault["msg"])
