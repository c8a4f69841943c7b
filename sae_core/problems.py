"""What can go wrong: errors that stop the work, and notices that travel with its results."""

import difflib
import errno
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from sae_core.language import Message, msg

Level = Literal["info", "warning", "serious"]


class InputError(Exception):
    """A fault in a study or its data. The text names the place, the cause and the remedy."""

    def __init__(self, message: Message) -> None:
        super().__init__(message)
        self.message = message

    def __str__(self) -> str:
        return str(self.message)

    def within(self, place: object) -> "InputError":
        """This error, with the place put first."""
        self.message = Message("{place}: {text}", {"place": place, "text": self.message})
        return self


@dataclass(frozen=True)
class Notice:
    """Something the reader should know. `code` is stable; the wording is not."""

    code: str
    message: Message
    level: Level = "warning"

    def __str__(self) -> str:
        return str(self.message)

    def within(self, place: object) -> "Notice":
        return replace(self, message=Message("{place}: {text}", {"place": place, "text": self.message}))


def without_repeats(notices: Iterable[Notice]) -> list[Notice]:
    return list({str(notice): notice for notice in notices}.values())


def suggestion(given: str, known: Iterable[str]) -> Message:
    """The remedy for a name that does not exist: the nearest one, or the list."""
    choices = list(known)
    nearest = difflib.get_close_matches(given, choices, n=1)
    if nearest:
        return msg("Did you mean “{name}”?", name=nearest[0])
    return msg("Choose one of: {names}.", names=choices)


def not_in_file(file: str, wanted: str, held: Iterable[str]) -> InputError:
    """For a sheet, a table or a member that a file lacks."""
    return InputError(
        msg("{file} holds no “{name}”. {remedy}", file=file, name=wanted, remedy=suggestion(wanted, held))
    )


def is_full_disk(error: BaseException | None) -> bool:
    """Of an error or of what caused it."""
    if error is None:
        return False
    return (isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)) or is_full_disk(error.__cause__)


def no_room_for(file: object) -> InputError:
    return InputError(
        msg(
            "There is no room for {file}: the disk is full. Free some space on the computer that runs SAE Atlas, and "
            "try again.",
            file=file,
        )
    )


def unexpected(error: Exception) -> Message:
    """What a person is told in place of a traceback."""
    if isinstance(error, MemoryError):
        return msg("This computer ran out of memory. Close other programs, or use fewer columns or replicates.")
    if is_full_disk(error):
        return msg("The disk is full. Free some space on the computer that runs SAE Atlas, and try again.")
    return msg(
        "Something went wrong inside SAE Atlas ({kind}). Your data and earlier results are unchanged. "
        "Please report it, with the details from the terminal.",
        kind=type(error).__name__,
    )
