"""Limits on what is read. Each is far above real use, and beyond it comes a quick refusal."""

from sae_core.language import Message, msg
from sae_core.problems import InputError

MAX_FILE_BYTES = 2 * 1024**3
MAX_UNPACKED_BYTES = 4 * 1024**3
MAX_NESTING = 2
MAX_COLUMNS = 5_000
MAX_SHEET_CELLS = 50_000_000
MAX_AREAS = 200_000
MAX_CATEGORIES = 500
MAX_REPLICATES = 10_000


def require_within(count: int, limit: int, name: object, what: Message) -> None:
    if count > limit:
        raise InputError(
            msg(
                "{file} exceeds the limit of {limit} {what}. Keep only what the study needs, and save it again.",
                file=name,
                limit=limit,
                what=what,
            )
        )
