"""Stored runs. Each is a numbered folder with run.json, and with estimates.csv and models.json as `run` writes them."""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import AwareDatetime, Field

from sae_core.language import LANGUAGES, current_language, format_number, format_percent, in_language
from sae_core.problems import Level
from sae_core.projects.documents import Document, Part, damaged, now
from sae_core.reporting.files import estimates_csv, models_json
from sae_core.reporting.staging import clear_interrupted
from sae_core.reporting.writing import write_files
from sae_core.study.inputs.geography import AREA
from sae_core.study.results import EstimatorResult, Run, result_keys
from sae_core.version import __version__

RUN_FILE, ESTIMATES_FILE = "run.json", "estimates.csv"
_KEYS = ("estimator", "indicator", "line", "group", "period", "level", "area")
_NUMBERS = ("estimate", "mse", "cv", "lower", "upper", "n")

# A text by language. It is stored finished, so that nothing in a project is a template.
Text = dict[str, str]


class Summary(Part):
    """One estimator's result for one indicator and group, in the latest period."""

    keys: dict[str, str]  # those of its rows in estimates.csv
    estimator: Text
    target: Text  # the indicator, with its group and period
    is_fraction: bool
    areas: int
    suppressed: int
    median_cv: float | None = None
    aggregate: float | None = None
    survey: float | None = None
    survey_margin: float | None = None
    held_out: float | None = None  # the share of held-out PSUs' squared error that it saves

    @property
    def target_keys(self) -> str:
        """Equal for the results of any estimators, in any runs, that estimate the same thing."""
        return repr(sorted(item for item in self.keys.items() if item[0] != "estimator"))

    def shown(self, value: float | None) -> str:
        return (format_percent if self.is_fraction else format_number)(math.nan if value is None else value)


class StoredWarning(Part):
    level: Level
    text: Text


class StoredRun(Document):
    number: int
    finished: AwareDatetime = Field(default_factory=now)
    version: str = __version__
    note: str = ""
    study: dict[str, Any]
    summaries: list[Summary]
    warnings: list[StoredWarning] = []
    held_out_tested: bool = False


class RunStore:
    """A folder of runs. A run's numbers are written once, and only its note and its test are added later."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def numbers(self) -> list[int]:
        names = (file.parent.name for file in self.folder.glob(f"*/{RUN_FILE}"))
        return sorted(int(name) for name in names if name.isdecimal() and name == f"{int(name):04}")

    def read(self, number: int) -> StoredRun:
        clear_interrupted(self._place(number))
        return StoredRun.read(self._place(number) / RUN_FILE).model_copy(update={"number": number})

    def add(self, finished: Run) -> StoredRun:
        """Store a run under the next number."""
        latest = finished.estimators[-1].data.period
        stored = StoredRun(
            number=max(self.numbers(), default=0) + 1,
            study=finished.study.to_dict(),
            summaries=[
                _summary(finished, result, name)
                for result in finished.estimators
                if result.data.period == latest
                for name in result.tables
            ],
            warnings=[
                StoredWarning(level=notice.level, text=_text(notice))
                for notice in finished.notices()
                if notice.level != "info"
            ],
        )
        # A run counts once it has its run.json, so that comes last.
        files = {
            ESTIMATES_FILE: estimates_csv(finished),
            "models.json": models_json(finished),
            RUN_FILE: stored.to_bytes(),
        }
        write_files(self._place(stored.number), files)
        return stored

    def update(self, stored: StoredRun) -> None:
        write_files(self._place(stored.number), {RUN_FILE: stored.to_bytes()})

    def estimates_file(self, number: int) -> bytes:
        file = self._place(number) / ESTIMATES_FILE
        try:
            if not file.resolve().is_relative_to(self.folder.resolve()):
                raise damaged(file)
            return file.read_bytes()
        except OSError as error:
            raise damaged(file) from error

    def estimates(self, number: int) -> pd.DataFrame:
        try:
            return _parsed(self.estimates_file(number))
        except (ValueError, KeyError) as error:
            raise damaged(self._place(number) / ESTIMATES_FILE) from error

    def rows_differing(self, number: int, refit: Run) -> int:
        """Count the rows in which a refit's estimate, MSE, interval or verdict is not the stored one."""
        tables = [table.set_index(list(_KEYS)) for table in (self.estimates(number), _parsed(estimates_csv(refit)))]
        if not all(table.index.is_unique for table in tables):  # two larger areas may share a name
            tables = [table.set_index(table.groupby(list(_KEYS)).cumcount(), append=True) for table in tables]
        stored, new = tables[0].align(tables[1], axis="index")
        columns = ["estimate", "mse", "lower", "upper"]
        alike = np.isclose(stored[columns], new[columns], rtol=1e-6, atol=1e-12, equal_nan=True).all(axis=1)
        return int((~alike | (stored["quality"] != new["quality"])).sum())

    def _place(self, number: int) -> Path:
        return self.folder / f"{number:04}"


def rows_of(estimates: pd.DataFrame, summary: Summary) -> pd.DataFrame:
    """Pick a summary's areas from its run's stored estimates."""
    wanted = {key: summary.keys.get(key, "").lstrip("'") for key in _KEYS[:-1]}
    return estimates[(estimates[list(wanted)] == pd.Series(wanted)).all(axis="columns")].set_index("area")


def summary_keys(result: EstimatorResult, indicator: str) -> dict[str, str]:
    return {key: value for key, value in result_keys(result, indicator, AREA).items() if value}


def spoken(text: Text) -> str:
    """Return a stored text in the reader's language."""
    return text.get(current_language.get()) or text.get("en", "")


def _parsed(content: bytes) -> pd.DataFrame:
    table = pd.read_csv(io.BytesIO(content), dtype="str", keep_default_na=False)
    table = table.assign(**{key: AREA if key == "level" else "" for key in _KEYS if key not in table})
    # The file marks text that a spreadsheet would run as a formula.
    texts = {column: table[column].str.lstrip("'") for column in (*_KEYS, "name", "quality")}
    return table.assign(**texts, **{column: table[column].replace("", "nan").astype(float) for column in _NUMBERS})


def _text(*parts: object) -> Text:
    return {
        language: in_language(language, lambda: " · ".join(str(part) for part in parts if part))
        for language in LANGUAGES
    }


def _summary(finished: Run, result: EstimatorResult, name: str) -> Summary:
    table, aggregate, indicator = result.tables[name], result.aggregates.get(name), finished.indicator(name)
    figures = {"median_cv": table["cv"].dropna().median()}
    if aggregate:
        figures |= {"aggregate": aggregate.model, "survey": aggregate.survey, "survey_margin": aggregate.margin}
    return Summary(
        keys=summary_keys(result, name),
        estimator=_text(result.title),
        target=_text(indicator.title, result.data.part_title),
        is_fraction=indicator.is_fraction,
        areas=len(table),
        suppressed=int((table["quality"] == "suppress").sum()),
        **{key: float(value) for key, value in figures.items() if math.isfinite(value)},
    )
