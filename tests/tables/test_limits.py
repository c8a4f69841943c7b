"""Beyond a limit comes a refusal, in a process whose memory and time are capped."""

import gzip
import io
import struct
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
import xlsxwriter

from geodata import reading
from geodata.errors import BoundaryError
from sae_core.problems import InputError
from sae_core.tables import limits
from tests.geodata.test_boundaries import squares
from tests.shared import ROOT

CAPPED = """
import resource, sys
from pathlib import Path
from geodata.errors import BoundaryError
from geodata.reading import read_boundaries
from sae_core.problems import InputError
from sae_core.tables.reader import read_table
resource.setrlimit(resource.RLIMIT_DATA, (1500 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
try:
    (read_boundaries if "json" in sys.argv[1] else read_table)(Path(sys.argv[1]))
except (InputError, BoundaryError) as error:
    print(error)
"""


def gzip_bomb(path):
    path.write_bytes(gzip.compress(b"1,2\n" * 2**24, compresslevel=1) * 70)


def zip_that_claims_too_much(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("table.csv", "a,b\n1,2\n")
        archive.filelist[0].file_size = 2**40


def nested_archives(path):
    path.write_bytes(gzip.compress(gzip.compress(gzip.compress(b"a,b\n1,2\n"))))


def many_columns(path):
    path.write_text("a," * 5_000_000 + "\n1\n")


def far_corner(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "a")
        sheet.write(1_000_000, 4000, 1)


def far_corner_in_xml(path):
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    row = '<Row ss:Index="999999999"><Cell ss:Index="4000"/></Row>'
    path.write_text(f'<Workbook xmlns="{space}" xmlns:ss="{space}"><Worksheet>{row}</Worksheet></Workbook>')


def repeated_cells_in_ods(path):
    cell = '<table:table-cell table:number-columns-repeated="4000" office:value-type="float" office:value="1"/>'
    row = f'<table:table-row table:number-rows-repeated="24000">{cell}</table:table-row>'
    rows = f'<table:table table:name="H">{row}</table:table>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content>{rows}</office:document-content>")


def endless_entities(path):
    entities = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 12))
    path.write_text(f'<?xml version="1.0"?><!DOCTYPE w [<!ENTITY e0 "x">{entities}]><Workbook>&e11;</Workbook>')


def r_vector_that_claims_too_much(path):
    path.write_bytes(b"X\n" + struct.pack(">5i", 2, 0x40202, 0x20300, 16, 2**31 - 1))


def stata_that_claims_too_much(path):
    stream = io.BytesIO()
    pd.DataFrame({"a": [1.0], "b": [2.0]}).to_stata(stream, version=114, byteorder="<")
    path.write_bytes(stream.getvalue()[:6] + struct.pack("<i", 2**31 - 1) + stream.getvalue()[10:])


def deep_json(path):
    path.write_text('{"type": "FeatureCollection", "features": ' + "[" * 10**6)


def json_bomb(path):
    path.write_bytes(gzip.compress(b" " * 2**26, compresslevel=1) * 10)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize(
    ("write", "message"),
    [
        (gzip_bomb, "megabytes when unpacked"),
        (zip_that_claims_too_much, "megabytes when unpacked"),
        (nested_archives, "archives inside one another"),
        (many_columns, "5,000 columns"),
        (far_corner, "cells in a sheet"),
        (far_corner_in_xml, "cells in a sheet"),
        (repeated_cells_in_ods, "cells in a sheet"),
        (endless_entities, "not a table"),
        (r_vector_that_claims_too_much, "damaged"),
        (stata_that_claims_too_much, "megabytes when unpacked"),
        (deep_json, "damaged"),
        (json_bomb, "500 MB"),
    ],
)
def test_refusal_under_a_cap(tmp_path, write, message):
    write(tmp_path / write.__name__)
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, write.__name__],
        cwd=tmp_path,
        env={"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1", "PYTHONUTF8": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(write.__name__)
    assert message in done.stdout


def test_too_many_categories_and_areas(small, monkeypatch):
    with pytest.raises(InputError, match="500 categories"):
        small.census["income"] = 1
        small.values["target"] = {"column": "weight"}
        small.only("eb", factors=["income"]).run()
    monkeypatch.setattr(limits, "MAX_AREAS", 31)
    with pytest.raises(InputError, match=r"areas\.csv exceeds the limit of 31 areas"):
        small.run()


def test_too_many_vertices(tmp_path, monkeypatch):
    squares().to_file(tmp_path / "areas.geojson")
    monkeypatch.setattr(reading, "MAX_VERTICES", 14)
    with pytest.raises(BoundaryError, match="14 vertices"):
        reading.read_boundaries(tmp_path / "areas.geojson")
