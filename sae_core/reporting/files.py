"""The analyst's results as files. Unlike an atlas, the tables hold the suppressed values too."""

import json
from pathlib import Path

import pandas as pd

from geodata.choropleth import GENERATOR
from sae_core.language import _
from sae_core.reporting.atlas.building import area_outlines
from sae_core.reporting.atlas.fund import Allocation, share_out
from sae_core.reporting.atlas.publishing import chosen
from sae_core.reporting.maps import results_map
from sae_core.reporting.spreadsheets import Sheet, csv_bytes, workbook_bytes
from sae_core.reporting.writing import write_files
from sae_core.study.changes import changes_table
from sae_core.study.covariances import covariances_table, has_categories
from sae_core.study.record import models_document
from sae_core.study.results import SIMULATED, Run
from sae_core.study.survey_data import SurveyData

MAP_FILE = "map.html"


def estimates_csv(run: Run) -> bytes:
    return _marked_csv(run, run.estimates)


def changes_csv(run: Run) -> bytes:
    return _marked_csv(run, changes_table(run))


def covariances_csv(run: Run) -> bytes:
    return _marked_csv(run, covariances_table(run))


def fund_csv(run: Run, allocation: Allocation) -> bytes:
    return _marked_csv(run, allocation.table())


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
        contents["changes.csv"] = changes_csv(run)
    if has_categories(run):
        contents["covariances.csv"] = covariances_csv(run)
    if run.data.map:
        contents[MAP_FILE] = map_file(run)
    if fund := run.study.settings.publish.fund:
        contents["fund.csv"] = fund_csv(run, share_out(run, fund, chosen(run)[0][0]))
    write_files(folder, contents)
    earlier_map = folder / MAP_FILE
    if MAP_FILE not in contents and earlier_map.is_file() and GENERATOR.encode() in earlier_map.read_bytes()[:500]:
        earlier_map.unlink()  # it would pass for a map of the new results


def _marked_csv(run: Run, table: pd.DataFrame) -> bytes:
    return csv_bytes(table.assign(data="simulated") if run.study.settings.simulated else table)
