"""What the matching of areas found: joins that are believed, doubts, and repairs as study keys."""

from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import tomli_w

from sae_core.language import Message, msg
from sae_core.problems import InputError, Level, Notice

_ROLE_TITLES = {"survey": msg("Survey"), "areas": msg("Areas table"), "census": msg("Census"), "map": msg("Boundaries")}


def role_title(role: str) -> Message:
    """The name that users see for the file of this role."""
    return _ROLE_TITLES.get(role) or msg("Joined table {number}", number=int(role.removeprefix("join")))


@dataclass(frozen=True, eq=False)
class Repair:
    """Study keys that would mend a join, by role. A key that is None or False is removed."""

    keys: Mapping[str, Mapping[str, Any]]
    action: Message
    outcome: Message

    def write(self, role: str, section: MutableMapping[str, Any]) -> None:
        """Put one role's keys into its section of a study."""
        for key, value in self.keys[role].items():
            if value:
                section[key] = value
            else:
                section.pop(key, None)

    @property
    def as_keys(self) -> Message:
        """The keys as a study file holds them, on one line."""
        lines = []
        for role, keys in self.keys.items():
            written = [f"{key} = {_toml(value)}" for key, value in keys.items() if value]
            removed = [msg("no {key}", key=key) for key, value in keys.items() if not value]
            heading = "[[areas.join]]" if role.startswith("join") else f"[{role}]"
            lines.append(Message("{heading} {keys}", {"heading": heading, "keys": [*written, *removed]}))
        return Message("{keys}", {"keys": lines})


@dataclass(frozen=True, kw_only=True, eq=False)
class Doubt:
    """A reason not to believe a join, with its repairs, the likeliest first."""

    code: str
    reason: Message
    level: Level = "serious"
    stops: bool = False
    repairs: list[Repair] = field(default_factory=list)
    role: str | None = None  # the file whose `area_confirmed` dismisses the doubt
    roles: tuple[str, ...] = ()  # of the files that do not meet
    sample: pd.DataFrame | None = None

    @property
    def message(self) -> Message:
        """The reason, with the repairs as keys of a study file."""
        text = self.reason
        for repair in self.repairs:
            text = msg(
                "{text}\n  {action}. {outcome} In a study file: {keys}",
                text=text,
                action=repair.action,
                outcome=repair.outcome,
                keys=repair.as_keys,
            )
        if self.role:
            keys = Repair({self.role: {"area_confirmed": True}}, text, text).as_keys
            text = msg("{text}\n  If the areas are right as they are, write: {keys}", text=text, keys=keys)
        return text

    @property
    def notice(self) -> Notice:
        return Notice(self.code, self.message, self.level)


class DoubtfulJoin(InputError):
    """The evidence is against a join, or cannot choose between two."""

    def __init__(self, doubt: Doubt) -> None:
        super().__init__(doubt.message)
        self.doubt = doubt

    def __reduce__(self) -> tuple[type, tuple[Doubt]]:
        return DoubtfulJoin, (self.doubt,)


@dataclass(frozen=True, eq=False)
class Joins:
    """How a study's files were joined."""

    lines: list[Message] = field(default_factory=list)  # one for each file after the first
    doubts: list[Doubt] = field(default_factory=list)
    sample: pd.DataFrame | None = None  # a few areas, with the label and the name that each role gives them
    summary: Message | None = None


def _toml(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").strip()
