"""The files of a publication, and putting them in a folder."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.reporting.atlas import tables
from sae_core.reporting.atlas.archive import SUFFIX, atlas_bytes
from sae_core.reporting.atlas.content import Atlas, Layer
from sae_core.reporting.atlas.page import atlas_geometry, atlas_page, embedded_page
from sae_core.reporting.atlas.publishing import Publication
from sae_core.reporting.atlas.store import AtlasStore, read_once, superseded
from sae_core.reporting.staging import clear_interrupted
from sae_core.reporting.writing import require_free, write_files
from sae_core.study.inputs.geography import AREA

Makers = dict[str, Callable[[], bytes]]


def publication_files(publication: Publication, *, with_maps: bool = True) -> Makers:
    """Map each file's name to the function that makes it.

    The atlas itself comes last: once it is in a folder, so is everything else.
    """
    name, atlas = publication.name, publication.atlas
    files: Makers = {
        f"{name}.html": partial(static_page, atlas, name),
        f"{name}-report.html": partial(_report, publication),
        f"{name}.xlsx": partial(tables.atlas_workbook, atlas),
        f"{name}.csv": partial(tables.atlas_csv, atlas),
        f"{name}-es.csv": partial(tables.atlas_csv, atlas, spanish=True),
    }
    if atlas.content.fund:
        files[f"{name}-fund.csv"] = partial(tables.fund_csv, atlas)
    if atlas.shapes is not None:
        files |= {
            f"{name}.gpkg": partial(tables.atlas_geopackage, atlas),
            f"{name}.geojson": partial(tables.atlas_geojson, atlas),
        }
        if with_maps:
            files |= map_files(atlas, name, [each for each in atlas.content.series() if each[0].level == AREA])
    return files | {f"{name}{SUFFIX}": partial(atlas_bytes, atlas)}


def static_page(atlas: Atlas, name: str) -> bytes:
    """Render the atlas as one HTML file that stands alone."""
    return atlas_page(atlas, atlas_geometry(atlas), "public", standalone=True, name=name).encode()


def map_files(atlas: Atlas, name: str, every_series: list[list[Layer]]) -> Makers:
    """Name the maps for print of each series: its latest period, and all its periods side by side."""
    stems = tables.layer_stems(atlas.content)
    return {
        f"{map_stem(name, stems, layers)}.{kind}": partial(map_image, atlas, layers, kind)
        for series in every_series
        for layers in (series[-1:], series)
        for kind in ("png", "svg")
    }


def map_stem(name: str, stems: Mapping[int, str], layers: list[Layer]) -> str:
    """Name the file of one layer's map, or of several periods side by side."""
    return f"{name}-map-{stems[id(layers[-1])]}" + "-and-earlier" * (len(layers) > 1)


def map_image(atlas: Atlas, layers: list[Layer], kind: str) -> bytes:
    """Draw a map for print, as PNG or SVG."""
    from sae_core.reporting.atlas.printed_map import printed_map

    return printed_map(atlas, layers, kind)


def require_room(folder: Path, name: str, supersedes: str | None) -> None:
    """Check, before the study is run, that the name is free and that the atlas to supersede opens."""
    clear_interrupted(folder)
    store = AtlasStore(folder)
    if name in store.names():
        raise InputError(
            msg(
                "{folder} already has an atlas called “{name}”, and nothing is ever overwritten. Publish under another "
                "name, such as “{free}”, and let it supersede the old one.",
                folder=folder,
                name=name,
                free=store.free_name(name),
            )
        )
    if supersedes:
        store.open(supersedes)


def shelve(
    publication: Publication, folder: Path, *, supersedes: str | None = None, with_files: bool = True
) -> list[str]:
    """Write the atlas and, with it or not at all, the mark on the one that it supersedes. Returns the new files."""
    require_room(folder, publication.name, supersedes)
    makers = {
        name: make for name, make in publication_files(publication).items() if with_files or name.endswith(SUFFIX)
    }
    require_free(folder, makers)
    contents = {name: make() for name, make in makers.items()}
    if supersedes:
        contents |= _marked(folder, supersedes, publication.name, publication.atlas)
    write_files(folder, contents, keep=makers)
    return list(makers)


def supersede(folder: Path, old: str, new: str) -> None:
    """Mark the atlas `old` as replaced by `new`."""
    clear_interrupted(folder)
    store = AtlasStore(folder)
    if old == new or store.open(new).content.superseded_by:
        raise InputError(msg("An atlas can only be superseded by another that is itself current. Choose another."))
    write_files(folder, _marked(folder, old, new, store.open(new)))


def forget_atlases() -> None:
    """Empty the caches, which would outlive an atlas that its owner has deleted."""
    for cached in (read_once, embedded_page, atlas_geometry):
        cached.cache_clear()


def _marked(folder: Path, old: str, new: str, successor: Atlas) -> dict[str, bytes]:
    atlas = superseded(AtlasStore(folder).open(old), new, successor)
    page = {f"{old}.html": static_page(atlas, old)} if _is_page_of(folder / f"{old}.html", atlas) else {}
    return page | {f"{old}{SUFFIX}": atlas_bytes(atlas)}


def _is_page_of(file: Path, atlas: Atlas) -> bool:
    """Someone's own page may have the same name. The atlas's page holds the second at which it was published."""
    source = atlas.content.provenance
    return bool(source and file.is_file() and source.published.encode() in file.read_bytes())


def _report(publication: Publication) -> bytes:
    from sae_core.reporting.atlas.report import report_html

    return report_html(publication)
