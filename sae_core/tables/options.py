"""How to read a table. Whatever is left unset is worked out from the file."""

import codecs
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from sae_core.language import msg
from sae_core.problems import InputError

Decimal = Literal[".", ","]
Brackets = Literal["caution", "negative"]


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    member: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: Literal[",", ";", "\t", "|"] | None = None
    decimal: Decimal | None = None
    header_row: int | None = Field(None, ge=1, le=1000)
    header_rows: int | None = Field(None, ge=0, le=5)
    footer_rows: int | None = Field(None, ge=0)
    dash: Literal["zero", "missing"] | None = None
    brackets: Brackets | None = None
    literal: list[str] | None = None  # columns in which no number is a code for no value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"test".decode(name or "utf-8", errors="ignore")
        except (LookupError, ValueError):
            raise InputError(
                msg("There is no encoding called “{name}”. Try utf-8, cp1252 or utf-16.", name=name)
            ) from None
        return name and codecs.lookup(name).name

    def completed(self, **found: object) -> "ReadOptions":
        return self.model_copy(update={key: value for key, value in found.items() if getattr(self, key) is None})
