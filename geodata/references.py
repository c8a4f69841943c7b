"""The ways in which a boundary file of an accepted format could still make GDAL or PROJ read something else."""

import json
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from pyarrow import parquet

# A bare name is looked up among PROJ's own files. One with a slash is a path or an address.
_PATH_IN_CRS = re.compile(r"(?:(?:grids|init|file|model)\s*=|PARAMETERFILE|PROJ4_GRIDS)[^+\]]*?[/\\]", re.IGNORECASE)
_LONGEST_CRS = 20_000
_PLAIN_CRS_NAME = re.compile(r"[^/\\]*|https?://(www\.)?opengis\.net/def/crs/[\w./]+|\w+\[.*\]", re.DOTALL)
_SPATIAL_INDEX = re.compile(r'CREATE VIRTUAL TABLE ("[^"]+"|\w+) USING rtree\([\w, ]+\)', re.IGNORECASE)


class OutsideReference(Exception):
    pass


def check_crs(definition: str) -> None:
    if len(definition) > _LONGEST_CRS or _PATH_IN_CRS.search(definition):
        raise OutsideReference


def checked_json_object(members: list[tuple[str, Any]]) -> dict[str, Any]:
    """A hook for json.loads, which alone sees a key that is given twice."""
    for key, value in members:
        if "\0" in key:  # GDAL would read it only up to there
            raise OutsideReference
        if isinstance(value, dict) and key.lower() == "crs":
            for text in _texts(value):
                # An old kind of "crs" member is a link, which GDAL would follow.
                if text.lower() in ("href", "url") or not _PLAIN_CRS_NAME.fullmatch(text):
                    raise OutsideReference
                check_crs(text)
    return dict(members)


def check_geoparquet(file: Path) -> None:
    about = json.loads((parquet.read_metadata(file).metadata or {}).get(b"geo", "{}"))
    for text in _texts(about):
        check_crs(text)
    # A definition may also be given as an object, with "init" for a key.
    if re.search(r'"\+?init": "[^"]*[/\\]', json.dumps(about)):
        raise OutsideReference


def check_geopackage(file: Path) -> None:
    """Whatever plain SQLite cannot query needs a module or a function of GDAL's, and those can read other files."""
    with closing(sqlite3.connect(file)) as database:
        database.text_factory = lambda data: data.decode(errors="replace")
        listed = "SELECT name, coalesce(sql, '') FROM sqlite_master WHERE lower(type) IN ('table', 'view')"
        tables = dict(database.execute(listed).fetchall())
        if "gpkg_contents" not in tables:
            raise OutsideReference
        try:
            for name in (name for name, sql in tables.items() if not _SPATIAL_INDEX.fullmatch(sql)):
                database.execute('SELECT * FROM "{}" LIMIT 0'.format(name.replace('"', '""')))
            systems = database.execute("SELECT * FROM gpkg_spatial_ref_sys").fetchall()
        except sqlite3.OperationalError as error:
            raise OutsideReference from error
    for cell in (cell for row in systems for cell in row):
        check_crs(cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell))


def _texts(document: Any) -> Iterator[str]:
    if isinstance(document, str):
        yield document
    elif isinstance(document, dict | list):
        for inner in [*document, *document.values()] if isinstance(document, dict) else document:
            yield from _texts(inner)
