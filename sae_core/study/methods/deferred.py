"""Slow values that are computed only when something needs them."""

from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Deferred(Generic[Value]):
    """Computed once. A worker computes it before handing a result over, so that the server never has to."""

    def __init__(self, compute: Callable[[], Value]) -> None:
        self._compute: Callable[[], Value] | None = compute

    def __call__(self) -> Value:
        if compute := self._compute:
            self._value = compute()
            self._compute = None
        return self._value
