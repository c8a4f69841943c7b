"""The examples on the Start page, each with its map.

The maps are drawn beforehand by `tools/build_example_maps.py`, so the page simulates nothing and reads no boundaries.
"""

from base64 import b64encode
from functools import cache
from html import escape
from pathlib import Path

import streamlit as st

from geodata.built_in import SETS
from pages.session.workspace import Workspace
from pages.widgets.shared import frame
from pages.widgets.shared.state import replace_workspace
from pages.widgets.shared.text import paragraph
from sae_core.language import _
from sae_core.simulation.countries import COUNTRIES
from sae_core.simulation.examples import EXAMPLES, write_example

_MAP_SIZE = 170


def map_file(name: str) -> Path:
    return Path(__file__).parent / "maps" / f"{name}.svg"


def example_list() -> None:
    """Show a card for each example, and credit the figures and boundaries that they rest on."""
    st.header(_("Try an example"), anchor=False)
    cells = [cell for _row in range(0, len(EXAMPLES), 2) for cell in st.columns(2)]
    for column, (name, example) in zip(cells, EXAMPLES.items(), strict=False):
        with column, frame.card(name, stretch=True):
            picture, words = st.columns([1, 2], vertical_alignment="center")
            label = escape(_("Map of the simulated values"))
            picture.html(
                f'<img src="{_map_source(name)}" alt="{label}" width="100%" height="{_MAP_SIZE}" '
                'style="display: block; object-fit: contain">'
            )
            with words:
                st.subheader(str(example.title), anchor=False)
                paragraph(example.summary)
                if st.button(_("Open the example"), key=f"example-{name}"):
                    _open_example(name)
    sources = _(
        "Every household and every area's rate is simulated; darker is higher. Where people live, and the regions' "
        "poverty and unemployment, follow figures published by Chile's Ministry of Social Development and the "
        "statistics institutes (INE) of Chile and Spain."
    )
    paragraph(" ".join([sources, *(_(SETS[country.boundaries].credit) for country in COUNTRIES.values())]))


@cache
def _map_source(name: str) -> str:
    return f"data:image/svg+xml;base64,{b64encode(map_file(name).read_bytes()).decode()}"


def _open_example(name: str) -> None:
    with st.spinner(_("Simulating the data…")):
        work = Workspace.from_example(write_example, name)
        work.start()
    replace_workspace(work)
    frame.go_to("maps")
