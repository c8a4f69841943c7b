"""What model-based methods do alike with their estimates."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sae_core.language import msg
from sae_core.modelling.summary import ModelSummary
from sae_core.problems import Notice
from sae_core.survey.indicators import Indicator

# Gives each area's name with its code, for messages.
AreaNames = Callable[[pd.Index], list[str]]
_FEWEST_FURTHER_PSUS = 5


def model_table(areas: pd.DataFrame, scale: pd.Series | float = 1.0) -> pd.DataFrame:
    """Return a model's estimates in the shape that every method gives. `scale` turns means into totals."""
    table = areas[["estimate", "lower", "upper"]].mul(scale, axis="index")
    return table.assign(mse=areas["mse"] * scale**2, source=np.where(areas["in_sample"], "model", "synthetic"))


def range_notices(named: AreaNames, areas: pd.DataFrame, indicator: Indicator) -> list[Notice]:
    """Name the areas whose estimate was held to the indicator's range, or has no error in the model."""
    notices = []
    if len(outside := areas.index[areas["out_of_range"]]):
        text = msg(
            "{indicator}: some estimates ({count}) fell outside the possible range and were set to its edge: "
            "{areas}. Read them as very low or very high, not as exact.",
            indicator=indicator.title,
            count=len(outside),
            areas=named(outside),
        )
        notices.append(Notice("out_of_range", text))
    # An interval shows that an MSE was asked for.
    if len(certain := areas.index[areas["mse"].isna() & areas["lower"].notna() & ~areas["out_of_range"]]):
        text = msg(
            "{indicator}: the model sees no chance of any other value in some areas ({count}), which is no claim to "
            "make, so they have no MSE: {areas}. Check the target and its line.",
            indicator=indicator.title,
            count=len(certain),
            areas=named(certain),
        )
        notices.append(Notice("no_model_error", text))
    return notices


def psu_notices(direct: pd.DataFrame) -> list[Notice]:
    """Say so if the design cannot tell the variance between PSUs from that between areas."""
    psus = direct["psus"].sum()
    if psus - len(direct) >= _FEWEST_FURTHER_PSUS or direct["households"].sum() <= psus:
        return []
    text = msg(
        "Nearly every area has only one primary sampling unit, so the survey cannot tell how areas differ from how "
        "such units do. The errors are rough, and no estimate is marked as reliable. Use larger areas."
    )
    return [Notice("rough_mse", text)]


def too_few_poor(indicator: Indicator) -> Notice:
    text = msg(
        "{indicator} is not estimated, because too few areas have poor people in the sample, or those do not differ.",
        indicator=indicator.title,
    )
    return Notice("indicator_refused", text)


def fit_notices(summary: ModelSummary) -> list[Notice]:
    """Say so if the fit did not converge, or found no variance between areas."""
    if not summary.converged:
        text = msg(
            "The fit did not converge, so its numbers cannot be trusted. Check that the target varies within areas."
        )
        return [Notice("not_converged", text, "serious")]
    if summary.sigma2_u == 0 and not summary.measures.get("sigma2_time"):
        text = msg(
            "The variance between areas is estimated as 0, so every estimate is the regression's prediction "
            "and the MSE is probably too small. Try fewer covariates, or Fay-Herriot with adjusted REML."
        )
        return [Notice("zero_area_variance", text)]
    return []
