"""Short runs of the simulations whose figures are in the docs."""

import pytest

from benchmarks.unit_family import clustered, molina_rao


def test_eb_beats_direct_ell_does_not_and_hb_is_close_to_eb():
    found = molina_rao(populations=25, replicates=40)
    rmse = found["rmse"]
    assert rmse["eb"] < 0.8 * rmse["direct"] < rmse["direct"] < rmse["ell"]
    assert rmse["hb"] == pytest.approx(rmse["eb"], rel=0.02)
    assert found.loc[["eb", "hb"], "stated_over_true"].tolist() == pytest.approx([1, 1], abs=0.1)


def test_both_models_keep_their_coverage_under_clustering():
    coverage = clustered(populations=4, replicates=60)["coverage"]
    assert coverage["independent rows, people"] < coverage["independent rows, households"] < 0.9
    assert coverage.filter(like="-fold").between(0.92, 0.97).all()
