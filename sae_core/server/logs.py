"""Keeping microdata out of the logs. The text of an exception or a warning may quote a cell, so it is left out."""

import logging
import sys
import threading
import traceback
import warnings
from typing import Any


def trace(error: BaseException) -> str:
    """Describe where an error happened and of what kind it was, after its causes. PYTHONDEVMODE=1 adds the texts."""
    if sys.flags.dev_mode:
        return "".join(traceback.format_exception(error)).rstrip()
    chain: list[BaseException] = []
    link: BaseException | None = error
    while link is not None and link not in chain:
        chain.append(link)
        link = link.__cause__ or (None if link.__suppress_context__ else link.__context__)
    return "\nwhich led to\n".join(
        f"Traceback:\n{''.join(traceback.format_tb(each.__traceback__))}{_kind(each)}" for each in reversed(chain)
    )


def withhold_values() -> None:
    """Keep the texts of errors and warnings out of this process's logs, whichever library does the logging."""
    if sys.flags.dev_mode:
        return
    logging.setLogRecordFactory(_record)
    warnings.formatwarning = lambda message, category, filename, lineno, line=None: (
        f"{filename}:{lineno}: {category.__name__}\n"
    )
    sys.excepthook = lambda _type, error, _traceback: print(trace(error), file=sys.stderr)
    threading.excepthook = sys.unraisablehook = _print_failure


def _print_failure(failure: Any) -> None:
    if failure.exc_value is not None and not isinstance(failure.exc_value, SystemExit):
        print(trace(failure.exc_value), file=sys.stderr)


def _record(*arguments: Any, **options: Any) -> logging.LogRecord:
    record = logging.LogRecord(*arguments, **options)
    if record.exc_info and record.exc_info[1] is not None:
        record.exc_text, record.exc_info = trace(record.exc_info[1]), None
    if isinstance(record.args, tuple):
        record.args = tuple(_kind(each) if isinstance(each, BaseException) else each for each in record.args)
    if isinstance(record.msg, BaseException):
        record.msg = _kind(record.msg)
    return record


def _kind(error: BaseException) -> str:
    code = f" (error number {error.errno})" if isinstance(error, OSError) and isinstance(error.errno, int) else ""
    return f"{type(error).__module__}.{type(error).__qualname__}{code}".removeprefix("builtins.")
