"""Publishing the atlas, and its files."""

from dataclasses import replace
from functools import partial
from typing import Literal

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.shared import frame
from pages.widgets.shared.atlas_store import current_store, is_shared, may_supersede, own_atlases
from pages.widgets.shared.downloads import download
from pages.widgets.shared.state import view_choices, widget_key, workspace
from pages.widgets.shared.text import note, paragraph
from sae_core.language import READER_LANGUAGES, _, current_language, in_language
from sae_core.problems import InputError
from sae_core.reporting.atlas import export
from sae_core.reporting.atlas.content import Atlas, spoken
from sae_core.reporting.atlas.publishing import Publication, publication_name, publish
from sae_core.reporting.atlas.tables import layer_stems
from sae_core.reporting.zips import has_further_maps, mapped_series, publication_zip, what_the_fund_reveals
from sae_core.study.results import Run


def publishing(work: Workspace, run: Run, *, ready: bool) -> None:
    """Show the button that publishes, and the download of the latest publication."""
    owner, study, publication = st.session_state.get("publication", (None, None, None))
    unchanged = owner is work and study.to_values() == run.study.to_values()
    if not unchanged:
        _publish_button(work, run, ready=ready)
    if owner is work:
        _published_files(publication, unchanged=unchanged)


def _publish_button(work: Workspace, run: Run, *, ready: bool) -> None:
    store, wanted = current_store(), publication_name(run.study)
    name = store.free_name(wanted)
    current = [key for key, atlas in store.readable() if isinstance(atlas, Atlas) and not atlas.content.superseded_by]
    current = list(filter(may_supersede, current))
    if is_shared():
        paragraph(_("Everyone who uses this server will see the atlas, and you cannot remove it from here."))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        pressed = st.button(
            _("Publish the atlas"), type="primary", icon=":material/public:", disabled=not ready, key="publish"
        )
        supersedes = None
        if current:
            options = {"": _("(none)"), **{key: key for key in current}}
            supersedes = st.selectbox(
                _("It supersedes"), list(options), 0, options.__getitem__, widget_key(f"supersedes-{name}"), width=320
            )
    if name != wanted:
        paragraph(
            _(
                "There is an atlas called “{name}” already. It stays, and this one will be “{free}”.",
                name=wanted,
                free=name,
            )
        )
    if pressed:
        try:
            with st.spinner(_("Publishing…")):
                publication = replace(publish(run, work.sources), name=name)
                export.shelve(publication, store.folder, supersedes=supersedes, with_files=is_shared())
        except InputError as error:
            note(error, "serious")
            return
        own_atlases().add(name)
        st.session_state["publication"], view_choices()["atlas"] = (work, run.study, publication), name
        st.rerun()


def _published_files(publication: Publication, *, unchanged: bool) -> None:
    text = _("Published as “{name}”.", name=publication.name)
    is_kept = is_shared() or workspace().project
    note(text if is_kept else f"{text} " + _("It is deleted with the rest of your data, so download it."), "good")
    if not unchanged:
        note(_("You have changed something since. The download has what was published."), "warning")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        languages, own = list(READER_LANGUAGES), current_language.get()
        language = st.selectbox(
            _("Language of the report and maps"),
            languages,
            languages.index(own),
            READER_LANGUAGES.__getitem__,
            widget_key(f"files-language-{own}"),
            width=230,
        )
        make = partial(in_language, language, partial(publication_zip, publication))
        kind: Literal["primary", "secondary"] = "primary" if unchanged else "secondary"
        download(_("Download everything to hand over (zip)"), f"{publication.name}.zip", make, kind)
        frame.link("atlas", _("Open the atlas"), primary=False)
    for warning in what_the_fund_reveals(publication.atlas):
        note(warning, "warning")
    if has_further_maps(publication.atlas):
        with st.expander(_("Another map for print"), key="printed-map", type="compact"):
            _printed_maps(publication, language)


def _printed_maps(publication: Publication, language: str) -> None:
    content, offered = publication.atlas.content, mapped_series(publication.atlas)
    titles = [
        f"{content.series_title(first)} · {spoken(content.level(first.level).title)}" for first, *_rest in offered
    ]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        position = st.selectbox(
            _("Maps for print"),
            range(len(offered)),
            0,
            titles.__getitem__,
            widget_key(f"printed-{publication.name}"),
            label_visibility="collapsed",
            width=480,
        )
        layers = offered[position]
        if len(layers) > 1:
            periods = {**{layer.period: layer.period for layer in reversed(layers)}, "": _("All periods")}
            period = st.selectbox(
                _("Period"),
                list(periods),
                0,
                periods.__getitem__,
                widget_key(f"printed-period-{publication.name}"),
                label_visibility="collapsed",
                width=190,
            )
            layers = [layer for layer in layers if period in ("", layer.period)]
        stem = export.map_stem(publication.name, layer_stems(content), layers)
        for kind in ("png", "svg"):
            download(
                kind.upper(),
                f"{stem}-{layers[0].level}.{kind}",
                partial(in_language, language, partial(export.map_image, publication.atlas, layers, kind)),
            )
