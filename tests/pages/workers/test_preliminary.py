"""Point estimates first and their errors later; and levels that a method gives of its own accord."""

from dataclasses import replace

import pandas as pd
import pytest

from pages.workers.preliminary import PreliminaryEstimates
from sae_core.reporting.atlas.publishing import publish
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.methods import METHODS
from sae_core.study.runner import run
from sae_core.study.schema import parse_study


@pytest.fixture
def calls(small, monkeypatch):
    """Fay-Herriot stands in for a slow method."""
    small.values["estimator"] = small.values["estimator"][:2]
    small.values["estimator"][1]["benchmark"] = "national"
    del small.values["census"]
    small.write()
    made = []

    def watched(method):
        def run_it(data, options, context):
            made.append((options.name, context.point_only))
            return method.run(data, options.model_copy(update={"replicates": 0} if context.point_only else {}), context)

        return replace(method, run=run_it, has_first_look=method.name == "fay_herriot")

    for name in ("direct", "fay_herriot"):
        monkeypatch.setitem(METHODS, name, watched(METHODS[name]))
    return made


def test_a_first_look_has_the_estimates_and_changes_no_number(small, calls):
    study, looks, shares = parse_study(small.values), [], []
    data = load_data(study.data, Sources(small.folder))
    final = run(study, data, lambda share, _step: shares.append(share), lambda look, _share: looks.append(look))
    assert calls == [("direct", False), ("fh", True), ("fh", False)]
    assert shares == sorted(shares)
    assert (looks[0].pending, final.pending) == ({"fh"}, set())
    assert looks[0].estimates.query("estimator == 'fh'")["mse"].isna().all()
    pd.testing.assert_series_equal(looks[0].estimates["estimate"], final.estimates["estimate"])
    pd.testing.assert_frame_equal(final.estimates, small.run().estimates, check_exact=True)


@pytest.mark.parametrize(("share", "shown"), [(0.9, False), (0.55, True)])
def test_a_first_look_is_shown_only_if_it_will_stay(share, shown):
    now = [0.0]
    look = PreliminaryEstimates(lambda: now[0])
    look.offer("run", 0.5)
    assert look.worth_showing(0.5) is None
    now[0] = 1.0
    assert bool(look.worth_showing(share)) == bool(look.worth_showing(0.99)) == shown


def test_a_method_gives_its_own_level_of_an_indicator_that_does_not_add_up(small, monkeypatch):
    method = METHODS["fay_herriot"]

    def at_level(indicator, level):
        columns = {"estimate": 0.3, "mse": 1e-4, "lower": 0.28, "upper": 0.32, "source": "model"}
        return pd.DataFrame(columns, index=["north", "south"] if level == "region" else ["national"])

    def with_regions(*given):
        return replace(method.run(*given), own_levels=("region",), unsummable_at_level=at_level)

    monkeypatch.setitem(METHODS, "fay_herriot", replace(method, run=with_regions))
    small.areas["region"] = ["north", "south"] * 16
    small.values["areas"]["region"] = "region"
    small.values["target"]["indicators"] = ["poverty_rate", "gini"]
    finished = small.only("fh").run()
    regions = finished.estimates.query("level == 'region'")
    assert list(regions["indicator"]) == ["poverty_rate"] * 2 + ["gini"] * 2
    assert list(regions["estimate"][2:]) == [0.3, 0.3]
    layers = publish(finished, Sources(small.folder)).atlas.content.layers
    assert {layer.level for layer in layers if layer.indicator == "gini"} == {"area", "region", "national"}
