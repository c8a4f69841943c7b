"""The built-in examples: simulated data with its truth, and a study of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sae_core.language import Message, msg
from sae_core.problems import InputError, suggestion
from sae_core.simulation.countries import CHILE, SPAIN
from sae_core.simulation.index_example import write_index
from sae_core.simulation.labour_examples import write_municipalities, write_youth
from sae_core.simulation.poverty_examples import write_poverty
from sae_core.study.bundle import STUDY_FILE
from sae_core.study.schema import Study, parse_study
from sae_core.study.spec.sections import FORMAT

_FILES = (STUDY_FILE, "survey.csv", "areas.csv", "truth.csv")


@dataclass(frozen=True, kw_only=True)
class Example:
    title: Message
    summary: Message
    write: Callable[[Path], dict[str, Any]]  # writes the data, and returns the study's own keys
    files: tuple[str, ...] = _FILES


EXAMPLES = {
    "chile": Example(
        title=msg("Chile: poverty by comuna (simulated)"),
        summary=msg(
            "345 comunas at a fourteenth of their population, some with no sample. Incomes are clustered, and some are "
            "zero or very high."
        ),
        write=partial(write_poverty, CHILE),
        files=(*_FILES, "census.parquet"),
    ),
    "spain": Example(
        title=msg("Spain: poverty by province (simulated)"),
        summary=msg("52 provinces at a 75th of their population, with a smaller survey and well-behaved incomes."),
        write=partial(write_poverty, SPAIN),
        files=(*_FILES, "census.parquet"),
    ),
    "spain-youth": Example(
        title=msg("Spain: young people not in work or education (simulated)"),
        summary=msg("52 provinces over eight quarters, each borrowing from its neighbours and its own past."),
        write=write_youth,
    ),
    "spain-labour": Example(
        title=msg("Galicia, Spain: the labour force by municipality (simulated)"),
        summary=msg("The employed, unemployed and inactive of 313 municipalities over eight quarters."),
        write=write_municipalities,
    ),
    "chile-multidimensional": Example(
        title=msg("Southern Chile: multidimensional poverty (simulated)"),
        summary=msg("74 comunas and eight deprivations, of which the census has four. Their rates are all invented."),
        write=write_index,
        files=(*_FILES, "census.parquet"),
    ),
}


def example_named(name: str) -> Example:
    if name not in EXAMPLES:
        raise InputError(msg("There is no example “{name}”. {remedy}", name=name, remedy=suggestion(name, EXAMPLES)))
    return EXAMPLES[name]


def write_example(name: str, folder: Path) -> Study:
    example = example_named(name)
    study = parse_study({"format": FORMAT, "title": str(example.title), "simulated": True, **example.write(folder)})
    (folder / STUDY_FILE).write_text(study.to_toml(), encoding="utf-8")
    return study
