"""Results as files."""

import io
import json
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from geodata.choropleth import GENERATOR
from sae_core.language import _, msg
from sae_core.problems import InputError
from sae_core.reporting.maps import map_shapes, results_map
from sae_core.study.record import models_document
from sae_core.study.results import SIMULATED, Run

MAP_FILE = "map.html"
# A spreadsheet would run such a cell as a formula. Plain negative numbers are safe.
_FORMULA = r"^([=@\t\r]|[-+](?!\d+(\.\d+)?$))"


def csv_bytes(table: pd.DataFrame) -> bytes:
    text = table.select_dtypes(exclude=["number", "bool"]).astype("str")
    safe = {column: text[column].str.replace(_FORMULA, r"'\1", regex=True) for column in text}
    return table.assign(**safe).to_csv(index=False, lineterminator="\n").encode()


def estimates_csv(run: Run) -> bytes:
    return csv_bytes(run.estimates.assign(data="simulated") if run.study.settings.simulated else run.estimates)


def models_json(run: Run) -> bytes:
    return json.dumps(models_document(run), indent=2, ensure_ascii=False, allow_nan=False).encode()


def map_file(run: Run) -> bytes:
    assert run.data.map
    return results_map(run, run.data.map, map_shapes(run.data.map), standalone=True).encode()


def workbook(run: Run) -> bytes:
    notes = [run.study.settings.title, *([SIMULATED] if run.study.settings.simulated else []), *run.notices()]
    sheets = {
        _("Estimates"): run.estimates,
        _("Notes"): pd.DataFrame({_("Notes"): [str(note) for note in notes if note]}),
    }
    stream = io.BytesIO()
    as_text = {"options": {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}}
    with pd.ExcelWriter(stream, engine="xlsxwriter", engine_kwargs=as_text) as writer:
        for name, table in sheets.items():
            sheet = writer.book.add_worksheet(name)
            # Without this, {=1+1} would still become an array formula.
            sheet.add_write_handler(
                str,
                lambda sheet, row, column, text, *rest: sheet.write_string(row, column, text, *rest) if text else None,
            )
            table.to_excel(writer, sheet_name=name, index=False, freeze_panes=(1, 0))
            sheet.set_column(0, len(table.columns) - 1, 16 if len(table.columns) > 1 else 160)
    return stream.getvalue()


def write_results(run: Run, folder: Path) -> None:
    contents = {
        "estimates.csv": estimates_csv(run),
        "models.json": models_json(run),
        "diagnostics.csv": csv_bytes(run.diagnostics),
    }
    if run.data.map:
        contents[MAP_FILE] = map_file(run)

    def fill(staging: Path) -> None:
        for name, content in contents.items():
            (staging / name).write_bytes(content)

    write_together(folder, contents, fill)
    earlier_map = folder / MAP_FILE
    if MAP_FILE not in contents and earlier_map.is_file() and GENERATOR.encode() in earlier_map.read_bytes()[:500]:
        earlier_map.unlink()  # it would pass for a map of the new results


def write_together(folder: Path, names: Iterable[str], fill: Callable[[Path], object]) -> None:
    """Let `fill` write the files in a staging folder, and move them into place only when all are whole."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
            fill(Path(staging))
            for earlier in (folder / name for name in names if (folder / name).exists()):
                earlier.open("ab").close()  # fails here, before any move, if it is open in Excel
            for name in names:
                (Path(staging) / name).replace(folder / name)
    except OSError as error:
        raise InputError(
            msg(
                "Nothing could be written to {folder} ({cause}). Close its files, free some space, or choose another "
                "folder.",
                folder=folder,
                cause=error.strerror or error,
            )
        ) from error
