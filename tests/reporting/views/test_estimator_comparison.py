import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sae_core.post_estimation.agreement import rank_agreement, with_direct_first
from sae_core.reporting.views.difference_map import MapLayout, difference_map
from sae_core.reporting.views.estimator_comparison import side_by_side_charts
from tests.small_study import rows


def test_ranks_are_compared_on_the_areas_that_both_cover():
    first, second = pd.Series(np.arange(15.0)), pd.Series([0, 1, 2, 3, 4, 5, 6, 9, 7, 8.0])
    flat = pd.Series(1.0, first.index)
    spearman, overlap = rank_agreement({"a": first, "b": second, "flat": flat}, lowest_first=False)
    assert spearman.loc["a", "b"] == pytest.approx(stats.spearmanr(first[:10], second).statistic)
    assert overlap.loc["a"].tolist() == pytest.approx([1, 0.5, 0.2])
    assert rank_agreement({"a": first, "b": second}, lowest_first=True)[1].loc["a", "b"] == 1


def test_counts_and_map_agree_with_the_estimates_and_hide_what_is_suppressed(small):
    small.values["map"] = {"boundaries": "spain-provinces"}
    small.areas.loc[0, "name"] = "<b>bold</b>"
    direct = rows(small.only("direct").run(), "direct")
    finished = small.only("fh").run()
    results, indicator, model = with_direct_first(finished), finished.indicator("poverty_rate"), rows(finished, "fh")
    shown = direct.index[direct["quality"] != "suppress"]
    sentence = str(side_by_side_charts(finished, results, indicator)["precision"][0].verdict.message)
    assert f"for {len(shown)} of 32 areas. Fay-Herriot gives {(model['quality'] != 'suppress').sum()}," in sentence

    *fills, pointers = difference_map(MapLayout.of(finished.data.map), results[1], results[0], indicator).figure.data
    counts = {name: int(count[:-1]) for name, _, count in (fill.name.rpartition(" (") for fill in fills)}
    gaps = (model["estimate"] - direct["estimate"])[shown][model["quality"] != "suppress"]
    near = next(float(name.split()[1]) for name in counts if name.startswith("Within")) / 100
    assert sum(count for name, count in counts.items() if name.startswith("Higher")) == (gaps >= near).sum()
    assert (counts["Suppressed in one or both"], counts["Missing in one or both"]) == (30 - len(gaps), 22)
    hidden = direct[direct["quality"] == "suppress"]["name"].iloc[-1]
    assert next(text for text in pointers.text if hidden in text).endswith("Direct: Suppressed")
    assert any("&lt;b&gt;bold" in text for text in pointers.text)
