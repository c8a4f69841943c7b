"""Atlas: published maps, for people who never see a model."""

import streamlit as st

from pages.widgets.shared import frame, inputs
from pages.widgets.shared.atlas_store import current_store
from pages.widgets.shared.state import view_choices, widget_key
from pages.widgets.shared.text import note, paragraph
from sae_core.language import READER_LANGUAGES, _, current_language
from sae_core.problems import InputError
from sae_core.reporting.atlas.archive import SUFFIX, read_atlas
from sae_core.reporting.atlas.content import Atlas, spoken
from sae_core.reporting.atlas.descriptions import facts
from sae_core.reporting.atlas.page import embedded_page
from sae_core.reporting.atlas.store import file_stem
from sae_core.server.launcher import is_viewer


def render() -> None:
    frame.speak_to_a_reader()
    # An opened file gives its name up to an atlas that is published later.
    opened = {
        current_store().free_name(name): atlas for name, atlas in st.session_state.get("opened_atlases", {}).items()
    }
    found = dict(current_store().readable()) | opened
    atlases = {name: atlas for name, atlas in found.items() if isinstance(atlas, Atlas)}
    view = view_choices()
    if "atlas" not in view and "atlas" in st.query_params:
        view["atlas"] = st.query_params["atlas"]
    name = str(view.get("atlas") or _newest(atlases))
    if name in atlases:
        _show(name, atlases)
    else:
        _nothing_to_show(name, found, atlases)
    for error in (error for error in found.values() if isinstance(error, InputError)):
        note(error, "warning")
    if not is_viewer():
        _open_a_file()


def _newest(atlases: dict[str, Atlas]) -> str:
    return next(iter(_in_order(atlases)), "")


def _in_order(atlases: dict[str, Atlas]) -> list[str]:
    """The current ones first, and the newest of those."""
    return sorted(
        atlases, key=lambda name: (atlases[name].content.superseded_by is None, _published(atlases[name])), reverse=True
    )


def _published(atlas: Atlas) -> str:
    return atlas.content.provenance.published if atlas.content.provenance else ""


def _heading(title: str, lead: str) -> None:
    frame.heading(title, lead, about_the_study=False, languages=READER_LANGUAGES)


def _show(name: str, atlases: dict[str, Atlas]) -> None:
    content = atlases[name].content
    _heading(spoken(content.about.title), " · ".join(facts(content.about, with_line=False)))
    if len(atlases) > 1:
        view_choices()["atlas"] = name
        _choose(atlases)
    if successor := content.superseded_by:
        note(
            _(
                "This atlas is out of date. It was replaced by “{title}” ({name}).",
                title=spoken(successor.title),
                name=successor.name,
            ),
            "serious",
        )
        if successor.name in atlases:
            st.button(
                _("Open the newer atlas"),
                type="primary",
                on_click=view_choices().update,
                kwargs={"atlas": successor.name},
            )
    st.iframe(
        embedded_page(atlases[name], name, current_language.get()), alt=_("The map, the area's profile and the tables")
    )


def _choose(atlases: dict[str, Atlas]) -> None:
    titles = {
        name: " · ".join([spoken(atlases[name].content.about.title), _published(atlases[name])[:10], name])
        + (" " + _("(out of date)") if atlases[name].content.superseded_by else "")
        for name in _in_order(atlases)
    }
    with st.columns([2, 1])[0]:
        inputs.select(
            _("Atlas"), view_choices(), "atlas", titles, name=f"atlas-{view_choices().get('atlas')}-{len(titles)}"
        )


def _nothing_to_show(name: str, found: dict[str, object], atlases: dict[str, Atlas]) -> None:
    _heading(_("Atlas"), _("Published maps, in plain language."))
    if name and name not in found:
        note(_("The link is to an atlas that is not here."), "warning")
    if atlases:
        view_choices()["atlas"] = None
        _choose(atlases)
    elif not found:
        note(_("Nothing has been published here yet."))
        if not is_viewer():
            frame.link("publish", _("Publish my results"))


def _open_a_file() -> None:
    with st.expander(_("Open an atlas file"), type="compact"):
        paragraph(_("A file that ends in .atlas. Only you will see it."))
        upload = st.file_uploader(_("Atlas"), key=widget_key("atlas-file"), label_visibility="collapsed")
        if upload is None or st.session_state.get("opened_upload") == upload.file_id:
            return
        try:
            atlas = read_atlas(upload, upload.name)
        except InputError as error:
            note(error, "serious")
            return
    name = current_store().free_name(file_stem(upload.name.removesuffix(SUFFIX)))
    st.session_state.update(opened_atlases={name: atlas}, opened_upload=upload.file_id)
    view_choices()["atlas"] = name
    st.rerun()


if __name__ == "__main__":
    from pages.hosting.navigation import main

    main()
