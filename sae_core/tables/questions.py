"""Notices that only a file's owner can settle, with the study keys that answer them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sae_core.language import Message
from sae_core.problems import Notice


@dataclass(frozen=True)
class Answer:
    """One answer, as keys of the table's section in the study."""

    label: Message
    keys: Mapping[str, Mapping[str, Any]]

    def write_into(self, section: dict[str, Any]) -> None:
        """Set the keys. A list is added to the one that is there."""
        for group, values in self.keys.items():
            held = section.setdefault(group, {})
            for key, value in values.items():
                held[key] = list(dict.fromkeys([*held.get(key, []), *value])) if isinstance(value, list) else value


@dataclass(frozen=True, kw_only=True)
class Question(Notice):
    """Its `message` names the study keys; `asked` is the same for a page with buttons. The first answer is in force."""

    file: str
    asked: Message
    answers: tuple[Answer, ...]
