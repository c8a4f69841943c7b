import zipfile

import pytest

from geodata.errors import BoundaryError
from geodata.reading import read_boundaries


def ring(side, low, high):
    corners = f"{low},{low},0 {high},{low},0\n{high}, {high},0 {low},{high},0 {low},{low},0"
    return f"<{side}BoundaryIs><LinearRing><coordinates>{corners}</coordinates></LinearRing></{side}BoundaryIs>"


KML = f"""<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>
<Folder><Placemark><name>Ñuñoa</name><ExtendedData><SchemaData><SimpleData name="code">01</SimpleData></SchemaData>
</ExtendedData><Polygon>{ring("outer", 0, 3)}{ring("inner", 1, 2)}</Polygon></Placemark></Folder>
<Folder><Placemark><name>Lota</name><description><![CDATA[<table><tr><td>code</td><td>02</td></tr></table>]]>
</description><MultiGeometry><Polygon>{ring("outer", 4, 5)}</Polygon><Polygon>{ring("outer", 6, 7)}</Polygon>
</MultiGeometry></Placemark><Placemark><name>A label</name><Point><coordinates>1,1</coordinates></Point></Placemark>
</Folder></Document></kml>"""


@pytest.mark.parametrize("file", ["m.kml", "m.kmz"])
def test_the_polygons_of_every_folder_come_with_their_fields(tmp_path, file):
    (tmp_path / "m.kml").write_text(KML, "utf-8")
    with zipfile.ZipFile(tmp_path / "m.kmz", "w") as archive:
        archive.writestr("doc.kml", KML)
    frame = read_boundaries(tmp_path / file)
    assert frame[["name", "code"]].to_numpy().tolist() == [["Ñuñoa", "01"], ["Lota", "02"]]
    assert [shape.area for shape in frame.geometry] == [8, 2]


@pytest.mark.parametrize(
    ("text", "why"),
    [
        (KML[:300], "damaged or incomplete"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml/>', "not a boundary file"),
        ("<kml><NetworkLink><Link><href>other.kml</href></Link></NetworkLink></kml>", "no polygons"),
    ],
)
def test_kml_without_outlines_of_its_own_is_refused(tmp_path, text, why):
    (tmp_path / "other.kml").write_text(KML, "utf-8")
    (tmp_path / "m.kml").write_text(text, "utf-8")
    with pytest.raises(BoundaryError, match=why):
        read_boundaries(tmp_path / "m.kml")
