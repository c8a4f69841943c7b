"""The Publish page's two zips: what may be handed over, and the analyst's results, which may not."""

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping

from sae_core.language import _
from sae_core.problems import InputError
from sae_core.reporting import files
from sae_core.reporting.atlas import export
from sae_core.reporting.atlas.archive import SUFFIX
from sae_core.reporting.atlas.content import Atlas, Layer, spoken
from sae_core.reporting.atlas.publishing import Publication
from sae_core.study.bundle import STUDY_FILE
from sae_core.study.inputs.geography import AREA, NATIONAL
from sae_core.study.results import SIMULATED, Run
from sae_core.study.schema import Study

RESULTS_ZIP = "results-not-for-publication.zip"
# Each is drawn while the browser waits.
_MOST_MAPPED = 24


def publication_zip(publication: Publication) -> bytes:
    """Pack every file of a publication, with a list of them. None holds microdata or a suppressed value."""
    atlas, name = publication.atlas, publication.name
    contents = {file: make() for file, make in export.publication_files(publication, with_maps=False).items()}
    for series in mapped_series(atlas)[:_MOST_MAPPED]:
        for file, make in export.map_files(atlas, name, [series]).items():
            contents[f"maps/{series[0].level}/{file}"] = make()
    return _zipped({"README.txt": _text(_contents_in_words(publication, contents)), **contents})


def mapped_series(atlas: Atlas) -> list[list[Layer]]:
    """List the series that can be mapped, those of the smallest areas first."""
    every = [] if atlas.shapes is None else atlas.content.series()
    return sorted((each for each in every if each[0].level != NATIONAL), key=lambda each: each[0].level != AREA)


def has_further_maps(atlas: Atlas) -> bool:
    """Whether some map for print is not in the zip: an earlier period's, or one of too many."""
    every = mapped_series(atlas)
    return len(every) > _MOST_MAPPED or any(len(series) > 1 for series in every)


def what_the_fund_reveals(atlas: Atlas) -> list[str]:
    """Warn if the published fund has a share for an area whose estimate is suppressed."""
    fund, layers = atlas.content.fund, [layer for layer in atlas.content.layers if layer.level == AREA]
    pairs = (pair for layer in layers for pair in zip(layer.quality, fund.shares, strict=True)) if fund else ()
    text = _("The fund's shares follow every area's estimate, so a suppressed one can be worked out from its share.")
    return [text] if any(quality == "suppress" and share is not None for quality, share in pairs) else []


def _contents_in_words(publication: Publication, contents: Mapping[str, bytes]) -> Iterator[str]:
    about, name = publication.atlas.content.about, publication.name
    yield spoken(about.title)
    if about.simulated:
        yield str(SIMULATED)
    yield _("These files can be handed over. They hold no microdata and no suppressed values.")
    yield from what_the_fund_reveals(publication.atlas)
    described = {
        ".html": _("The atlas. Start here: it opens in any browser, with no internet."),
        "-report.html": _("The methodological report. Print it from a browser for a PDF."),
        ".xlsx": _("The figures, for Excel."),
        ".csv": _("The figures, for other programs."),
        "-es.csv": _("The same, with semicolons and decimal commas."),
        "-fund.csv": _("Each area's share of the fund."),
        ".gpkg": _("The boundaries with the figures, for a GIS."),
        ".geojson": _("The boundaries with the figures, for a web map."),
        SUFFIX: _("The atlas, for an SAE Atlas server."),
    }
    yield from (f"{name}{ending}: {text}" for ending, text in described.items() if f"{name}{ending}" in contents)
    if count := len(mapped_series(publication.atlas)):
        yield "maps: " + _("The maps for print, as PNG and SVG.")
    if count > _MOST_MAPPED:
        yield _("These are the first {shown} of {count} maps. The atlas has all.", shown=_MOST_MAPPED, count=count)


def results_zip(run: Run, study: Study | None = None) -> bytes:
    """Pack the analyst's result files, the workbook and the study, under a warning. By default that is the run's."""
    warnings = [_("Not for publication: these files hold the suppressed values too.")]
    makers: dict[str, Callable[[], bytes]] = {"estimates.xlsx": lambda: files.workbook(run), **files.result_files(run)}
    contents = {STUDY_FILE: (study or run.settled_study).to_toml().encode()}
    for name, make in makers.items():
        try:
            contents[name] = make()
        except InputError as error:  # a fund that cannot be shared out must not cost the other files
            warnings.append(_("{file} is left out. {reason}", file=name, reason=error))
    return _zipped({"NOT-FOR-PUBLICATION.txt": _text(warnings), **contents})


def _text(paragraphs: Iterable[str]) -> bytes:
    return "".join(f"{each}\r\n\r\n" for each in paragraphs).encode()


def _zipped(contents: Mapping[str, bytes]) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return stream.getvalue()
