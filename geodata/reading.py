"""Reading a user's boundary file.

Some formats that GDAL knows can point at other files or at URLs. So the format is told from the
content here, and GDAL gets only a private copy of it, under a name and a driver that are ours.
"""

import gzip
import json
import re
import sqlite3
import tempfile
import warnings
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any
from xml.etree.ElementTree import ParseError

import geopandas as gpd
import numpy as np
import pyogrio
import shapely
from pyarrow import ArrowException
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import CRSError, ProjError

from geodata.code_pages import dbf_code_page, decoded_document, doubtful_words, likely_readings
from geodata.errors import N_, BoundaryError, UnknownCrs
from geodata.kml import KML_START, read_kml
from geodata.references import OutsideReference, check_crs, check_geopackage, check_geoparquet, checked_json_object
from geodata.shapes import polygons_only

MAX_BYTES = 500 * 1024**2
MAX_VERTICES = 20_000_000
MAX_SHAPES = 200_000
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_DAMAGE = (
    *(DataSourceError, DataLayerError, shapely.errors.ShapelyError, ArrowException, sqlite3.Error),
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, ParseError),
)


def read_boundaries(path: Path, *, crs: str | None = None, layer: str | None = None) -> gpd.GeoDataFrame:
    """The file's fields and its repaired shapes, in longitude and latitude.

    `crs` overrides the file's own. `attrs["layers"]` lists the layers, and `attrs["layer"]` is the one read.
    `attrs["doubtful_words"]` has the words that another code page would spell as plausibly.
    """
    if not path.is_file():
        raise BoundaryError(N_("There is no file {file}. Check its name and its folder."), file=path)
    scratch = ""
    try:
        with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL remarks on faults that are repaired below
            frame, layers, chosen = _read(path, Path(scratch), layer)
        if (own := getattr(frame, "crs", None)) is not None:
            check_crs(own.to_wkt())  # its grids are opened only when the shapes are projected
    except OutsideReference:
        raise _unknown_format(path.name) from None
    except _DAMAGE as error:
        raise BoundaryError(
            N_(
                "{file} cannot be read: it is damaged or incomplete ({cause}). Get a fresh copy, or save it as GeoJSON."
            ),
            file=path.name,
            cause=str(error).replace(scratch, "")[:120],
        ) from error
    if not isinstance(frame, gpd.GeoDataFrame):
        raise _no_polygons(path.name)
    doubtful = frame.attrs.get("doubtful_words", [])
    _require(len(frame) <= MAX_SHAPES, path.name, f"{MAX_SHAPES:,} shapes")
    _require(frame.count_coordinates().sum() <= MAX_VERTICES, path.name, f"{MAX_VERTICES:,} vertices")
    frame = _in_degrees(frame, crs, path.name).reset_index(drop=True)
    frame.geometry = gpd.GeoSeries(polygons_only(frame.geometry.to_numpy()), crs=4326)
    if frame.is_empty.all():
        raise _no_polygons(path.name)
    frame.attrs = {"layers": layers, "layer": chosen, "doubtful_words": doubtful}
    return frame


def _read(path: Path, scratch: Path, layer: str | None) -> tuple[Any, list[str], str | None]:
    copy = scratch / "shapes"
    with path.open("rb") as source:
        start = source.read(4)
        source.seek(0)
        if start.startswith(b"PK"):
            with zipfile.ZipFile(source) as archive:
                members = [name for name in archive.namelist() if not re.search(r"(^|/)(__MACOSX|\.[^./])", name)]
                if any(name.lower().endswith(".shp") for name in members):
                    return _read_shapefile(archive, members, scratch, layer, path.name)
                inside = [name for name in members if name.lower().endswith(("json", ".gpkg", ".parquet", ".kml"))]
                if not inside:
                    raise _unknown_format(path.name)
                _copy(archive.open(inside[0]), copy, path.name)
        else:
            _copy(gzip.open(source) if start.startswith(b"\x1f\x8b") else source, copy, path.name)  # noqa: SIM115
    with copy.open("rb") as stream:
        start = stream.read(4096)
    if start.startswith(b"PAR1"):
        check_geoparquet(copy)
        return gpd.read_parquet(copy), [], None
    if start.startswith(b"SQLite format 3"):
        check_geopackage(copy)
        return _read_layer(str(copy.rename(copy.with_suffix(".gpkg"))), layer, path.name)
    if re.match(KML_START, start):
        return read_kml(copy.read_bytes()), [], None
    if re.match(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*\{", start):
        source_name, doubtful = _checked_json(copy, path.name)
        frame, layers, chosen = _read_layer(source_name, layer, path.name)
        frame.attrs["doubtful_words"] = doubtful
        return frame, layers, chosen
    raise _unknown_format(path.name)


def _read_shapefile(
    archive: zipfile.ZipFile, members: list[str], scratch: Path, layer: str | None, name: str
) -> tuple[Any, list[str], str]:
    found = sorted((m for m in members if m.lower().endswith(".shp")), key=lambda m: -archive.getinfo(m).file_size)
    stems = {PurePosixPath(member).stem: member[:-4].lower() for member in found}
    chosen = _chosen_layer(list(stems), layer, name)
    by_name = {member.lower(): member for member in members}
    for suffix in _SHAPEFILE_PARTS:
        if member := by_name.get(stems[chosen] + suffix):
            _copy(archive.open(member), scratch / f"shapes{suffix}", name)
        elif suffix in (".shx", ".dbf"):
            raise BoundaryError(
                N_("{file} lacks the shapefile's {part} file. Zip the .shp, .shx, .dbf and .prj files together."),
                file=name,
                part=suffix,
            )
    with (scratch / "shapes.shp").open("rb") as stream:
        if stream.read(4) != b"\0\0\x27\x0a":
            raise _unknown_format(name)
    if (scratch / "shapes.prj").exists():
        check_crs((scratch / "shapes.prj").read_text("latin-1"))
    # Without a .cpg file GDAL may assume Latin-1, which garbles UTF-8; the reverse mistake fails loudly.
    with suppress(UnicodeError):
        declared = (scratch / "shapes.cpg").exists()
        frame = pyogrio.read_dataframe(scratch / "shapes.shp", encoding=None if declared else "utf-8")
        if "\ufffd" not in frame.drop(columns="geometry", errors="ignore").to_csv():
            return frame, list(stems), chosen
    fields = (scratch / "shapes.dbf").read_bytes()
    page = dbf_code_page(fields)
    readings = [] if page else likely_readings(fields[int.from_bytes(fields[8:10], "little") :])
    # Decoded here, because GDAL knows some pages by other names.
    frame = pyogrio.read_dataframe(scratch / "shapes.shp", encoding="ISO-8859-1")

    def decoded(text: Any) -> Any:
        return (
            text.encode("latin-1").decode(page or readings[0].page, errors="replace") if isinstance(text, str) else text
        )

    for column in frame.select_dtypes(["object", "str"]):
        frame[column] = frame[column].map(decoded)
    frame = frame.rename(columns=decoded)
    frame.attrs["doubtful_words"] = doubtful_words(readings)
    return frame, list(stems), chosen


def _checked_json(copy: Path, name: str) -> tuple[str, list[str]]:
    """The source for GDAL, and the words whose encoding is in doubt."""
    data = copy.read_bytes()
    text, doubtful = decoded_document(data)
    document = json.loads(text, object_pairs_hook=checked_json_object)
    kind = document.get("type")
    if kind not in ("FeatureCollection", "Feature", "Topology"):
        raise _unknown_format(name)
    for number, feature in enumerate(document.get("features") or [], start=1):
        if not isinstance(feature, dict) or feature.get("type") != "Feature":  # which GDAL would skip in silence
            raise BoundaryError(
                N_("{file}: entry {number} is not a GeoJSON feature. Correct or remove it."), file=name, number=number
            )
    if text.encode() != data:
        copy.write_text(text, encoding="utf-8")
    return f"{'TopoJSON' if kind == 'Topology' else 'GeoJSON'}:{copy}", doubtful


def _read_layer(source: str, layer: str | None, name: str) -> tuple[Any, list[str], str]:
    spatial = [str(title) for title, kind in pyogrio.list_layers(source) if kind and not re.search("Point|Line", kind)]
    if not spatial:
        raise _no_polygons(name)
    if len(spatial) > 1:
        spatial.sort(key=lambda title: -pyogrio.read_info(source, layer=title)["features"])
    chosen = _chosen_layer(spatial, layer, name)
    frame = pyogrio.read_dataframe(source, layer=chosen, on_invalid="fix", fid_as_index=True)
    # GDAL takes a whole-number "id" for its own feature number, and it is often the area's code.
    if source.startswith("GeoJSON:") and "id" not in frame and not np.array_equal(frame.index, range(len(frame))):
        frame.insert(0, "id", frame.index)
    return frame, spatial, chosen


def _chosen_layer(layers: list[str], wanted: str | None, name: str) -> str:
    if wanted is not None and wanted not in layers:
        raise BoundaryError(
            N_("{file} has no layer “{layer}”. Choose one of: {names}."),
            file=name,
            layer=wanted,
            names=", ".join(layers),
        )
    return wanted or layers[0]


def _in_degrees(frame: gpd.GeoDataFrame, crs: str | None, name: str) -> gpd.GeoDataFrame:
    try:
        if crs is not None:
            if not re.fullmatch(r"(?:[A-Za-z]+:)?\d+", crs):
                raise CRSError(crs)
            frame = frame.set_crs(int(crs) if crs.isdigit() else crs, allow_override=True)
        frame = frame.set_crs(4326) if frame.crs is None else frame.to_crs(4326)
    except (CRSError, ProjError):
        raise UnknownCrs(
            N_("{file}: the coordinate system “{crs}” is not known. Give its EPSG code, such as EPSG:32719."),
            file=name,
            crs=crs or frame.crs.name,
        ) from None
    west, south, east, north = frame.total_bounds
    if west < -360 or east > 360 or south < -90.1 or north > 90.1:
        raise UnknownCrs(
            N_(
                "{file}: the coordinates are not degrees, and the file does not say which system they are in. "
                "Give its EPSG code, such as EPSG:32719, on the Data page or as crs under [map]."
            ),
            file=name,
        )
    return frame


def _copy(source: IO[bytes] | gzip.GzipFile, target: Path, name: str) -> None:
    with target.open("wb") as stream:
        while chunk := source.read(4 * 1024**2):
            stream.write(chunk)
            _require(stream.tell() <= MAX_BYTES, name, f"{MAX_BYTES // 1024**2} MB")


def _require(within: bool, name: str, limit: str) -> None:
    if not within:
        raise BoundaryError(
            N_("{file} exceeds the limit for boundaries ({limit}). Simplify it, or keep only the areas that you need."),
            file=name,
            limit=limit,
        )


def _unknown_format(name: str) -> BoundaryError:
    return BoundaryError(
        N_(
            "{file} is not a boundary file that can be read here. Use a self-contained GeoJSON, TopoJSON, "
            "GeoPackage, GeoParquet or KML file, or a zipped shapefile."
        ),
        file=name,
    )


def _no_polygons(name: str) -> BoundaryError:
    return BoundaryError(N_("{file} holds no polygons. Choose a file with the outlines of the areas."), file=name)
