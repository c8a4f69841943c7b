"""KML outlines. They are parsed here and not by GDAL, so that no link in the file is followed."""

import html
import re
from xml.etree import ElementTree

import geopandas as gpd
import shapely

from geodata.code_pages import decoded_document
from geodata.references import OutsideReference

KML_START = rb"(?s)(\xef\xbb\xbf)?\s*(<[?!].*?)?<(\w+:)?kml\b"
# ArcGIS writes a shape's fields as a table in its description.
_FIELD_ROW = re.compile(r"<tr[^>]*>\s*<t[dh][^>]*>([^<]+)</t[dh]>\s*<td[^>]*>([^<]*)</td>\s*</tr>", re.IGNORECASE)


def read_kml(data: bytes) -> gpd.GeoDataFrame:
    """Each placemark that has polygons, with its name and its fields as text."""
    text, doubtful = decoded_document(data)
    # A document type can define entities that expand without end. A description may quote that of a web page.
    if "<!DOCTYPE" in re.split(r"<!\[CDATA\[", text, maxsplit=1)[0] or "<!ENTITY" in text:
        raise OutsideReference
    rows, shapes = [], []
    for placemark in ElementTree.fromstring(text.lstrip()).iterfind(".//{*}Placemark"):
        if polygons := [_polygon(polygon) for polygon in placemark.iterfind(".//{*}Polygon")]:
            rows.append(_fields(placemark))
            shapes.append(shapely.MultiPolygon(polygons))
    frame = gpd.GeoDataFrame(rows, geometry=shapes, crs=4326).dropna(axis="columns", how="all" if rows else "any")
    frame.attrs["doubtful_words"] = doubtful
    return frame


def _fields(placemark: ElementTree.Element) -> dict[str, str | None]:
    described = _FIELD_ROW.findall(placemark.findtext("{*}description", ""))
    fields = {"name": placemark.findtext("{*}name", "")}
    fields |= {html.unescape(name).strip(): html.unescape(value) for name, value in described}
    fields |= {each.get("name", ""): each.findtext("{*}value", "") for each in placemark.iterfind(".//{*}Data")}
    fields |= {each.get("name", ""): each.text or "" for each in placemark.iterfind(".//{*}SimpleData")}
    return {name: value.strip() or None for name, value in fields.items() if name not in ("", "geometry")}


def _polygon(polygon: ElementTree.Element) -> shapely.Polygon:
    outer, holes = (
        [_ring(ring.text or "") for ring in polygon.iterfind(f"{{*}}{side}BoundaryIs//{{*}}coordinates")]
        for side in ("outer", "inner")
    )
    return shapely.Polygon(outer[0], holes) if outer else shapely.Polygon()


def _ring(coordinates: str) -> list[tuple[float, float]]:
    """Longitudes and latitudes, without the heights."""
    points = (point.split(",")[:2] for point in re.sub(r"\s*,\s*", ",", coordinates).split())
    return [(float(longitude), float(latitude)) for longitude, latitude in points]
