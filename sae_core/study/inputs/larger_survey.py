"""A larger survey in the census's place: the checks of its design, and the design variances of its areas."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.study.spec.sections import CensusSpec
from sae_core.tables.census import Expression
from sae_core.tables.labels import plain_words
from sae_core.tables.prepared_census import Census

_ENOUGH_PSUS = 10  # for an area's own variance to be trusted when it is low
_WEIGHT_NAME = re.compile(r"fe[phx]|exp[cr]|pw|wg?t|peso|pond\w*|factor.*|.*weight.*")


def design_notices(census: Census, spec: CensusSpec) -> list[Notice]:
    """Refuse a design with gaps, and doubt counts that look like a sample's weights."""
    for column in filter(None, (spec.stratum, spec.psu)):
        rows = census.select({"label": census.text(column)})
        if gaps := int(census.source.remembered(f"SELECT count(*) FROM ({rows}) WHERE trim(label) = ''").iloc[0, 0]):
            text = msg(
                "{place}: some rows ({count}) have no value, and the sample design needs one in each. Fill them in.",
                place=census.sample.place(column),
                count=gaps,
            )
            raise InputError(text)
    if not (spec.count and _looks_like_weights(census, spec.count)):
        return []
    text = msg(
        "{place}: these counts look like a survey's weights. If the file is a sample, choose the column as its weight, "
        "with its strata and PSUs: as a count, it leaves that sample's error out of the intervals.",
        place=census.sample.place(spec.count),
    )
    return [Notice("counts_like_weights", text)]


def _looks_like_weights(census: Census, column: str) -> bool:
    if _WEIGHT_NAME.fullmatch(plain_words(column)):
        return True
    fractions = f"SELECT count(*) FROM ({census.select({})}) WHERE abs(units - round(units)) > 1e-6"
    return not census.number(column).whole and bool(census.source.remembered(fractions).iloc[0, 0])


def mean_variances(census: Census, spec: CensusSpec, area: Expression, value: Expression) -> pd.Series:
    """Return the design variance of each area's weighted mean of `value`.

    A few PSUs can agree by chance, and a single one always does. Such an area has at least the variance that its PSUs
    would have if they varied like those of all areas.
    """
    sums = _psu_sums(census, spec, area, value)
    whole = sums.groupby("place")[["psus", "t", "w", "ww"]].sum()
    mean = sums["place"].map(whole["t"] / whole["w"])
    squares = sums["tt"] - 2 * mean * sums["tw"] + mean**2 * sums["ww"]
    own = _stratified(sums, sums["t"] - mean * sums["w"], squares) / whole["w"] ** 2
    concentration = whole["ww"] / whole["w"] ** 2
    if not (df := whole["psus"] - 1).any():
        text = msg(
            "{file} has one PSU in each area, so its sampling error cannot be estimated. Check its PSU column, or use "
            "larger areas.",
            file=census.name,
        )
        raise InputError(text)
    scatter = squares.groupby(sums["place"]).sum() / whole["ww"] / (1 - concentration).clip(1e-12)
    pooled = np.average(scatter.where(df > 0, 0.0), weights=df) * concentration
    return own.where(whole["psus"] >= _ENOUGH_PSUS, np.maximum(own, pooled))


def total_variances(census: Census, spec: CensusSpec, place: Expression, value: Expression) -> pd.DataFrame:
    """Return the design `variance` of each place's weighted sum of `value`, and its `df`."""
    sums = _psu_sums(census, spec, place, value)
    df = (sums["psus"] - (sums["psus"] == sums["size"])).groupby(sums["place"]).sum()
    return pd.DataFrame({"variance": _stratified(sums, sums["t"], sums["tt"]), "df": df})


def _psu_sums(census: Census, spec: CensusSpec, place: Expression, value: Expression) -> pd.DataFrame:
    """Sum over PSUs, by `place` and stratum: their weighted values `t`, their weights `w`, and the products of those.

    `psus` counts the PSUs that meet the place, and `size` all those of the stratum, whatever the filter keeps.
    """
    design = {"stratum": census.text(spec.stratum) if spec.stratum else Expression("''")}
    clusters = [spec.psu] if spec.psu else [*spec.area_columns, spec.household] if spec.household else []
    design |= {f"psu{position}": census.text(column) for position, column in enumerate(clusters)}
    rows = f"({census.select({**design, 'place': place, 'v': value})}) WHERE place IS NOT NULL AND units * size > 0"
    every = replace(census, steps=census.steps.model_copy(update={"keep": []})).select(design)
    psus = f"SELECT place, stratum, units * size * v AS t, units * size AS w FROM {rows}"
    if clusters:
        listed = ", ".join(design)
        psus = (
            "SELECT place, stratum, sum(units * size * v) AS t, sum(units * size) AS w "
            f"FROM {rows} GROUP BY place, {listed}"
        )
        every = f"SELECT DISTINCT {listed} FROM ({every})"
    sums = census.source.remembered(
        "SELECT place, stratum, count(*) AS psus, sum(t) AS t, sum(w) AS w, sum(t * t) AS tt, sum(t * w) AS tw, "
        f"sum(w * w) AS ww FROM ({psus}) GROUP BY place, stratum ORDER BY place, stratum"
    )
    sizes = census.source.remembered(f"SELECT stratum, count(*) AS size FROM ({every}) GROUP BY stratum")
    return sums.astype({"place": int}).merge(sizes, on="stratum")


def _stratified(sums: pd.DataFrame, totals: pd.Series, squares: pd.Series) -> pd.Series:
    """PSUs are taken as drawn with replacement. One that is alone in its stratum is measured from 0."""
    size = sums["size"]
    parts = ((size * squares - totals**2) / (size - 1).clip(1)).where(size > 1, squares)
    return parts.clip(0).groupby(sums["place"]).sum()
