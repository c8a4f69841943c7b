"""The atlas file: what it keeps, and how damage is told."""

import hashlib
import io
import json
import tomllib
import zipfile

import pytest
import shapely

from sae_core import __version__
from sae_core.problems import InputError
from sae_core.reporting.atlas.archive import read_atlas
from sae_core.reporting.atlas.page import embedded_page
from tests.reporting.published import shared, shared_file
from tests.shared import ROOT

CONTENT, SHAPES = "atlas.json", "boundaries.geojson"
GONE = object()


def read(data):
    return read_atlas(io.BytesIO(data), "a.atlas")


def changed(*path, to):
    with zipfile.ZipFile(io.BytesIO(shared_file("a.atlas"))) as archive:
        members = place = {name: json.loads(archive.read(name)) for name in archive.namelist()}
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = to
    if to is GONE:
        del place[path[-1]]
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, values in members.items():
            archive.writestr(name, json.dumps(values))
    return stream.getvalue()


def test_it_reads_back_with_its_provenance():
    small, publication, _ = shared()
    atlas = read(shared_file("a.atlas"))
    assert atlas.content == publication.atlas.content
    assert shapely.area(atlas.shapes) == pytest.approx(shapely.area(publication.atlas.shapes), rel=1e-3)
    source = atlas.content.provenance
    assert {each.file: each.sha256 for each in source.inputs} == {
        name: hashlib.sha256((small.folder / name).read_bytes()).hexdigest()
        for name in ("survey.csv", "areas.csv", "census.csv")
    }
    assert (source.version, tomllib.loads(source.study)["survey"]) == (__version__, small.values["survey"])


def test_broken_bytes():
    whole = shared_file("a.atlas")
    for data in (b"", b"area,estimate\n", whole[:-9], whole[:999], whole[:200] + bytes(20) + whole[220:]):
        with pytest.raises(InputError, match=r"a\.atlas is damaged"):
            read(data)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ((CONTENT,), GONE),
        ((SHAPES,), GONE),
        ((CONTENT,), [1]),
        ((CONTENT, "format"), "1"),
        ((CONTENT, "layers", 0, "lower", 0), GONE),
        ((CONTENT, "layers", 0, "estimate", 9), True),
        ((CONTENT, "layers", 0, "estimate", 9), float("nan")),
        ((CONTENT, "layers", 0, "estimate", 0), 0.5),  # of a suppressed area
        ((CONTENT, "layers", 0, "indicator"), "gini"),
        ((CONTENT, "layers", 0, "decisions", "correlations"), [[0, 999, 0.5]]),
        ((CONTENT, "levels", 1, "members", 0), 999),
        ((SHAPES, "features", 0), GONE),
        ((SHAPES, "features", 0, "geometry"), {"type": "Polygon", "coordinates": [[[0, 0], [1]]]}),
        ((SHAPES, "features", 0, "geometry"), {"type": "Point", "coordinates": [0, 0]}),
        ((SHAPES, "features", 0, "geometry"), {"type": "Polygon", "coordinates": [[[0, 0], [9e5, 0], [0, 9], [0, 0]]]}),
        ((SHAPES, "features", 0, "geometry"), 7),
    ],
)
def test_broken_content(path, value):
    with pytest.raises(InputError, match=r"a\.atlas is damaged"):
        read(changed(*path, to=value))


def test_a_newer_format_asks_for_an_update():
    with pytest.raises(InputError, match=r"a\.atlas has format 2, which is newer"):
        read(changed(CONTENT, to={"format": 2}))


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "frozen").glob("*/*.atlas")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_an_atlas_of_every_format_opens_whole(path):
    atlas = read_atlas(path, path.name)
    with zipfile.ZipFile(path) as archive:
        stored = json.loads(archive.read(CONTENT))
    assert atlas.content.model_dump(mode="json", exclude_unset=True) == stored
    assert (len(atlas.shapes), sum(filter(None, atlas.content.fund.shares))) == (
        {"sample": 52, "periods": 20}[path.stem],
        1_000_000,
    )
    assert "A frozen sample (simulated)" in embedded_page(atlas, "frozen", "es")
