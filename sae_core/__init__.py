"""SAE Atlas: small area estimation. What this file exports is public; the rest is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sae_core.problems import InputError
from sae_core.version import __version__

if TYPE_CHECKING:
    from sae_core.api import Results, census_eb, check_study, combined, direct, fay_herriot, run_study, write_example

__all__ = [
    "InputError",
    "Results",
    "__version__",
    "census_eb",
    "check_study",
    "combined",
    "direct",
    "fay_herriot",
    "run_study",
    "write_example",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command's help need not wait for pandas.
    if name in __all__:
        return getattr(import_module("sae_core.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
