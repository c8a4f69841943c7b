"""Carrying a result from a worker to the server.

Both have loaded the same study. So its data does not travel: a result only says where each part that it uses lies.
"""

import io
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, lru_cache
from typing import IO, Any

import cloudpickle

from sae_core.language import Message
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.deferred import Deferred
from sae_core.tables.census import CensusColumns

Place = tuple[object, ...]

_PROGRESS: Place = ("progress",)
_CACHED_FUNCTION = type(cache(len))


def packed(result: object, data: StudyData, progress: object, *, finished: bool) -> bytes:
    """Pickle a result, with references in place of the study's data.

    What is deferred in a `finished` result is computed now. `progress` arrives as a function that does nothing.
    """
    stream = io.BytesIO()
    places = {id(part): place for place, part in _parts(data)} | {id(progress): _PROGRESS}
    _Packer(stream, places, finished).dump(result)
    return stream.getvalue()


def unpacked(content: bytes, data: StudyData) -> Any:
    """Unpickle a result, and join it to this side's copy of the data.

    Only ever for what our own worker has packed: unpickling runs code.
    """
    return _Unpacker(io.BytesIO(content), dict(_parts(data)) | {_PROGRESS: lambda share, step: None}).load()


def _parts(value: object, place: Place = ()) -> Iterator[tuple[Place, object]]:
    """What loading made. Private fields are caches, which differ between the two sides."""
    if isinstance(value, dict | list):
        for key, item in list(value.items() if isinstance(value, dict) else enumerate(value)):
            if is_dataclass(item):
                yield from _parts(item, (*place, key))
    elif is_dataclass(value) and not isinstance(value, Message | Notice | CensusColumns):
        yield place, value
        for field in fields(value):
            if not field.name.startswith("_"):
                yield from _parts(getattr(value, field.name), (*place, field.name))


class _Packer(cloudpickle.Pickler):
    def __init__(self, stream: IO[bytes], places: dict[int, Place], finished: bool) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self._places, self._finished = places, finished

    def persistent_id(self, value: object) -> Place | None:
        return self._places.get(id(value))

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Deferred) and self._finished:
            with suppress(InputError):  # the page that needs the value will meet the fault, and show it
                value()
        elif isinstance(value, _CACHED_FUNCTION):
            return _cached, (value.__wrapped__, value.cache_parameters()["maxsize"])
        return super().reducer_override(value)


class _Unpacker(pickle.Unpickler):
    def __init__(self, stream: IO[bytes], parts: dict[Place, object]) -> None:
        super().__init__(stream)
        self._parts = parts

    def persistent_load(self, place: Place) -> object:
        return self._parts[place]


def _cached(function: Callable[..., Any], size: int | None) -> Callable[..., Any]:
    return lru_cache(size)(function)
