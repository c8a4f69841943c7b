"""Sharing out a fund by the number of poor."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from sae_core.post_estimation.fund import share_out
from sae_core.problems import InputError
from sae_core.reporting.atlas import tables
from sae_core.study.spec.publication import FundSpec
from tests.reporting.published import published, ready_made, shared, sheets, with_regions
from tests.small_study import rows


def by_largest_remainder(units, poor):
    claims = [Decimal(claim) for claim in poor]
    quotas = [units * claim / sum(claims) for claim in claims]
    lucky = sorted(range(len(poor)), key=lambda at: -(quotas[at] % 1))[: units - sum(map(int, quotas))]
    return [int(quota) + (at in lucky) for at, quota in enumerate(quotas)]


@pytest.mark.parametrize("amount", ["1", "0.07", "1000000.1", "9999999999999.99", "90000000000000"])
def test_shares_add_up_and_equal_an_independent_calculation(amount):
    small, publication, _ = shared()
    found = share_out(publication.run, FundSpec(amount=float(amount), leave_out=["07"]), "fh")
    areas, units = found.areas, int(Decimal(amount) * 10**found.decimals)
    poor = (rows(publication.run, "fh")["estimate"] * small.areas.set_index("code")["people"]).dropna().drop("07")
    assert areas["units"].tolist() == by_largest_remainder(units, poor[areas.index])
    assert (len(areas), sum(areas["units"].tolist())) == (31, Decimal(amount) * 10**found.decimals)
    assert areas["units"].between(areas["lower"], areas["upper"]).all()
    assert areas["suppressed"].any()


@pytest.mark.parametrize(
    ("spec", "text"),
    [
        ({"amount": 0.001}, "whole cents"),
        ({"amount": 100.005}, "whole cents"),
        ({"amount": 80_000_000_000_000.25}, "whole cents"),
        ({"leave_out": ["99"]}, "no area's code"),
        ({"leave_out": [f"{k:02}" for k in range(1, 33)]}, "leaves out every area"),
        ({"estimator": "fhh"}, "Did you mean “fh”"),
    ],
)
def test_a_fund_that_cannot_be_shared_is_refused(spec, text):
    with pytest.raises(InputError, match=text):
        share_out(shared()[1].run, FundSpec(**{"amount": 100, **spec}), "fh")


def test_ties_and_cents_in_the_published_files(small):
    ready_made(small, 0.25, 0.01).values["publish"] = {"fund": {"amount": 1000.01, "publish": True}}
    atlas = published(small).atlas
    fund = atlas.content.fund
    assert fund.shares == [3126] + [3125] * 31
    # The share is p / Σp, whose relative error is that of p times √(31/32).
    margin = np.mean(np.subtract(fund.upper, fund.lower)) / 2
    assert margin == pytest.approx(1.96 * 3125 * 0.04 * np.sqrt(31 / 32), rel=0.03)
    written = pd.read_csv(io.BytesIO(tables.fund_csv(atlas)), dtype=str)["amount"]
    assert sum(map(Decimal, written)) == Decimal("1000.01")
    assert sheets(tables.atlas_workbook(atlas))["Fund"]["Amount"].tolist() == [31.26] + [31.25] * 31


def test_groups_are_added_up_and_unknown_areas_must_be_left_out(small):
    small.only("direct").values["target"]["by"] = "zone"
    finished = with_regions(small).run()
    with pytest.raises(InputError, match=r"Some areas \(2\) have no estimate"):
        share_out(finished, FundSpec(amount=1000), "direct")
    areas = share_out(finished, FundSpec(amount=10**6, leave_out=["31", "32"]), "direct").areas
    survey = small.survey.assign(poor=small.survey["weight"] * (small.survey["income"] < 700))
    sums = survey.groupby(["code", "zone"])[["poor", "weight"]].sum()
    split = small.census.groupby("code")["zone"].value_counts(normalize=True)
    rate = (sums["poor"] / sums["weight"] * split).dropna().groupby("code").sum()
    assert areas["units"].tolist() == by_largest_remainder(10**6, rate * small.areas["people"][:30].to_numpy())


def test_no_share_is_negative(small):
    small.survey.loc[small.survey["code"] < "20", "income"] = 5000
    small.values["estimator"] = [{"name": "greg", "method": "greg", "covariates": ["age"]}]
    areas = share_out(small.run(), FundSpec(amount=10**6, leave_out=["31", "32"]), "greg").areas
    assert (areas["lower"].min(), areas["units"].sum()) == (0, 10**6)
