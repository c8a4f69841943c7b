import re
from xml.etree import ElementTree

import pytest

from pages.widgets.start.examples import map_file
from sae_core.simulation.examples import EXAMPLES


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_has_a_light_map_in_five_colours(name):
    svg = map_file(name).read_text("utf-8")
    paths = ElementTree.fromstring(svg).findall("{*}path")
    assert len({path.get("fill") for path in paths}) == 5
    assert sum(len(re.findall("M", path.get("d"))) for path in paths) >= 52
    assert len(svg) < 100_000
