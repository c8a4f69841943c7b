"""An atlas as one file: a zip of atlas.json and boundaries.geojson."""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
import shapely
from pydantic import ValidationError

from geodata.shapes import Shapes, polygons_only
from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.reporting.atlas.content import FORMAT, Atlas, Content

SUFFIX = ".atlas"
_CONTENT, _BOUNDARIES = "atlas.json", "boundaries.geojson"
_MOST_UNPACKED_BYTES = 512 * 1024**2
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, TypeError, ValueError, RuntimeError)


def atlas_bytes(atlas: Atlas) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_CONTENT, atlas.content.model_dump_json())
        if atlas.shapes is not None:
            codes = [{"code": code} for code in atlas.content.levels[0].codes]
            archive.writestr(_BOUNDARIES, feature_collection(codes, atlas.shapes))
    return stream.getvalue()


def feature_collection(properties: list[dict[str, Any]], shapes: Shapes) -> str:
    """To about a metre, with rings wound as RFC 7946 asks."""
    rounded = shapely.orient_polygons(shapely.transform(shapes, lambda points: points.round(5)))
    outlines = np.where(shapely.is_empty(shapes), "null", shapely.to_geojson(rounded))
    features = [
        f'{{"type":"Feature","properties":{json.dumps(own, ensure_ascii=False, allow_nan=False)},"geometry":{outline}}}'
        for own, outline in zip(properties, outlines, strict=True)
    ]
    return '{"type":"FeatureCollection","features":[\n' + ",\n".join(features) + "\n]}\n"


def read_atlas(source: Path | IO[bytes], name: str) -> Atlas:
    try:
        with zipfile.ZipFile(source) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise ValueError("it is too large")
            text = archive.read(_CONTENT).decode("utf-8-sig")
            values = json.loads(text)
            if isinstance(values["format"], int) and values["format"] > FORMAT:
                raise InputError(
                    msg(
                        "{file} has format {found}, which is newer than this version reads. Update SAE Atlas.",
                        file=name,
                        found=values["format"],
                    )
                )
            # Strictly, or `true` would be read as a rate of 100%.
            content = Content.model_validate_json(text, strict=True)
            has_shapes = _BOUNDARIES in archive.namelist() or content.about.credit is not None
            return Atlas(content, _shapes(json.loads(archive.read(_BOUNDARIES)), content) if has_shapes else None)
    except (*_DAMAGE, ValidationError, shapely.errors.ShapelyError) as error:
        raise InputError(
            msg("{file} is damaged, or is not an atlas. Ask for a new copy, or publish it again.", file=name)
        ) from error


def _shapes(collection: Any, content: Content) -> Shapes:
    features = collection["features"]
    if [feature["properties"]["code"] for feature in features] != content.levels[0].codes:
        raise ValueError("its boundaries are of other areas")
    if any(each["geometry"] and each["geometry"]["type"] not in ("Polygon", "MultiPolygon") for each in features):
        raise ValueError("its boundaries are not surfaces")
    outlines = [feature["geometry"] and json.dumps(feature["geometry"]) for feature in features]
    shapes = polygons_only(shapely.from_geojson(np.array(outlines, dtype=object)))
    if shapely.is_empty(shapes).all() or not np.abs(shapely.total_bounds(shapes)).max() <= 720:
        raise ValueError("its boundaries are not in degrees")
    return shapes
