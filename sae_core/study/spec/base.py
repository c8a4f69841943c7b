"""What every part of a study has in common."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A part of a study file: strictly typed, frozen, and closed to unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
