"""Small studies whose right answers are known, kept with the reference data."""

import tomllib

from tests.shared import shared_file
from tests.small_study import run_values


def case(name):
    """Run one, and return it with its folder."""
    folder = shared_file(f"cases/numbers/{name}")
    return run_values(tomllib.loads((folder / "study.toml").read_text(encoding="utf-8")), folder), folder
