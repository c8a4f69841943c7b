"""The analyst's results as files. Unlike an atlas, the tables hold the suppressed values too."""

import json
import re
from collections.abc import Callable, Collection
from pathlib import Path

import pandas as pd

from geodata.choropleth import GENERATOR
from sae_core.language import _
from sae_core.post_estimation.changes import changes_table
from sae_core.post_estimation.covariances import covariances_table, has_categories
from sae_core.post_estimation.fund import Allocation, share_out
from sae_core.reporting.atlas.building import area_outlines
from sae_core.reporting.atlas.publishing import chosen
from sae_core.reporting.maps import results_map
from sae_core.reporting.spreadsheets import Sheet, csv_bytes, in_cells, within_excel, workbook_bytes
from sae_core.reporting.writing import first_bytes, is_among, require_replaceable, write_files
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.models_json import models_document
from sae_core.study.results import DIAGNOSTIC_COLUMNS, ESTIMATE_COLUMNS, SIMULATED, Run

MAP_FILE, CHANGES_FILE, COVARIANCES_FILE = "map.html", "changes.csv", "covariances.csv"
_FUND_FILE = "fund.csv"
_ALWAYS = ("estimates.csv", "models.json", "diagnostics.csv")
_FIRST_ESTIMATE_COLUMNS = 12  # every release begins estimates.csv with these
# For each result file, whether its first bytes are as this program writes them.
_IS_OURS: dict[str, Callable[[bytes], bool]] = {
    "estimates.csv": lambda start: start.startswith(",".join(ESTIMATE_COLUMNS[:_FIRST_ESTIMATE_COLUMNS]).encode()),
    "models.json": lambda start: re.match(rb'{\s+"format": \d+,\s.*"models": \[', start, re.DOTALL) is not None,
    "diagnostics.csv": lambda start: start.startswith(",".join(DIAGNOSTIC_COLUMNS).encode()),
    MAP_FILE: lambda start: GENERATOR.encode() in start,
    CHANGES_FILE: lambda start: b",previous_period,change,se," in start,
    COVARIANCES_FILE: lambda start: b"area,first,second,covariance" in start,
    _FUND_FILE: lambda start: b",amount,lower,upper,suppressed" in start,
}


def estimates_csv(run: Run) -> bytes:
    return _marked_csv(run, run.estimates)


def changes_csv(run: Run) -> bytes:
    return _marked_csv(run, changes_table(run))


def covariances_csv(run: Run) -> bytes:
    return _marked_csv(run, covariances_table(run))


def fund_csv(run: Run, allocation: Allocation) -> bytes:
    table = allocation.table()
    if allocation.category:
        table = table.rename(columns={"poor": "people"}).assign(category=allocation.category)
    if allocation.line:
        table = table.assign(line=allocation.line)
    return _marked_csv(run, table.assign(period=allocation.period) if allocation.period else table)


def weights_csv(survey: SurveyData) -> bytes:
    """Each row's weight after every step, by its row number in the file."""
    return csv_bytes(pd.DataFrame({"row": survey.table.table.frame.index, **survey.weighting.steps}))


def models_json(run: Run) -> bytes:
    return json.dumps(models_document(run), indent=2, ensure_ascii=False, allow_nan=False).encode()


def map_file(run: Run) -> bytes:
    assert run.data.map
    return results_map(run, area_outlines(run.data.map), standalone=True).encode()


def workbook(run: Run) -> bytes:
    notes = [run.study.settings.title, *([SIMULATED] if run.study.settings.simulated else []), *run.notices()]
    remarks = pd.DataFrame({_("Notes"): [part for note in notes if note for part in in_cells(str(note))]}, dtype="str")
    return workbook_bytes([within_excel(Sheet(_("Estimates"), run.estimates)), Sheet(_("Notes"), remarks)])


def require_room_for_results(folder: Path, inputs: Collection[Path], names: Collection[str] = _ALWAYS) -> None:
    """Refuse a folder in which the results would replace anything but earlier results."""
    require_replaceable(folder, {name: _IS_OURS[name] for name in names}, inputs)


def result_files(run: Run) -> dict[str, Callable[[], bytes]]:
    """Map the name of each of the run's result files to the function that makes it."""
    makers = {
        "estimates.csv": lambda: estimates_csv(run),
        "models.json": lambda: models_json(run),
        "diagnostics.csv": lambda: csv_bytes(run.diagnostics),
    }
    if run.data.periods:
        makers[CHANGES_FILE] = lambda: changes_csv(run)
    if has_categories(run):
        makers[COVARIANCES_FILE] = lambda: covariances_csv(run)
    if run.data.map:
        makers[MAP_FILE] = lambda: map_file(run)
    if fund := run.study.settings.publish.fund:
        makers[_FUND_FILE] = lambda: fund_csv(run, share_out(run, fund, chosen(run)[0][0]))
    return makers


def write_results(run: Run, folder: Path, inputs: Collection[Path] = ()) -> None:
    """Write the result files in place of any earlier ones. The study's `inputs` are never touched."""
    contents = {name: make() for name, make in result_files(run).items()}
    require_room_for_results(folder, inputs, contents)
    # An earlier run's file would pass for one of the new results.
    others = [name for name in _IS_OURS if name not in contents and not is_among(folder / name, inputs)]
    write_files(folder, contents, remove=[name for name in others if _IS_OURS[name](first_bytes(folder / name))])


def _marked_csv(run: Run, table: pd.DataFrame) -> bytes:
    return csv_bytes(table.assign(data="simulated") if run.study.settings.simulated else table)
