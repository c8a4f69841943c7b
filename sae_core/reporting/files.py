"""The analyst's results as files. Unlike an atlas, the tables hold the suppressed values too."""

import json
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
from sae_core.reporting.spreadsheets import Sheet, csv_bytes, workbook_bytes
from sae_core.reporting.writing import write_files
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.models_json import models_document
from sae_core.study.results import SIMULATED, Run

MAP_FILE, CHANGES_FILE, COVARIANCES_FILE = "map.html", "changes.csv", "covariances.csv"
_FUND_FILE = "fund.csv"
# Files that only some studies have, and what their first bytes hold when they are ours.
_OPTIONAL = {
    MAP_FILE: GENERATOR.encode(),
    CHANGES_FILE: b",previous_period,change,se,",
    COVARIANCES_FILE: b"area,first,second,covariance",
    _FUND_FILE: b",amount,lower,upper,suppressed",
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
    remarks = pd.DataFrame({_("Notes"): [str(note) for note in notes if note]}, dtype="str")
    return workbook_bytes([Sheet(_("Estimates"), run.estimates), Sheet(_("Notes"), remarks)])


def write_results(run: Run, folder: Path) -> None:
    contents = {
        "estimates.csv": estimates_csv(run),
        "models.json": models_json(run),
        "diagnostics.csv": csv_bytes(run.diagnostics),
    }
    if run.data.periods:
        contents[CHANGES_FILE] = changes_csv(run)
    if has_categories(run):
        contents[COVARIANCES_FILE] = covariances_csv(run)
    if run.data.map:
        contents[MAP_FILE] = map_file(run)
    if fund := run.study.settings.publish.fund:
        contents[_FUND_FILE] = fund_csv(run, share_out(run, fund, chosen(run)[0][0]))
    # An earlier run's file would pass for one of the new results.
    outdated = [name for name, mark in _OPTIONAL.items() if name not in contents and _begins_with(folder / name, mark)]
    write_files(folder, contents, remove=outdated)


def _begins_with(file: Path, mark: bytes) -> bool:
    try:
        with file.open("rb") as stream:
            return mark in stream.read(500)
    except OSError:
        return False


def _marked_csv(run: Run, table: pd.DataFrame) -> bytes:
    return csv_bytes(table.assign(data="simulated") if run.study.settings.simulated else table)
