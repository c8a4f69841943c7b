"""The JSON documents of a project. They are only ever parsed and validated, and each says its format."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from sae_core.language import msg
from sae_core.problems import InputError

FORMAT = 1


class Part(BaseModel):
    """Keys that a later release has added are kept as they are."""

    model_config = ConfigDict(extra="allow")


class Document(Part):
    format: int = FORMAT

    @classmethod
    def read(cls, file: Path) -> Self:
        try:
            values = json.loads(file.read_bytes())
            if values["format"] > FORMAT:
                text = msg("{file} was saved by a newer version of SAE Atlas. Update it to open this.", file=file)
                raise InputError(text)
            return cls.model_validate(values)
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise damaged(file) from error

    def to_bytes(self) -> bytes:
        return json.dumps(self.model_dump(), indent=1, ensure_ascii=False, default=_plain).encode() + b"\n"


def damaged(file: Path) -> InputError:
    return InputError(msg("{file} is missing, damaged or closed to you. Restore it from a backup.", file=file))


def now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def _plain(value: object) -> Any:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(type(value))
