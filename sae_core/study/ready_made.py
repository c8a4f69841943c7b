"""Direct estimates that come ready-made in the areas table."""

import numpy as np
import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.study.area_data import AreasData
from sae_core.survey.indicators import Indicator, indicator_named


def ready_made(areas: AreasData) -> tuple[Indicator, pd.DataFrame]:
    """In the shape that `direct_estimates` gives."""
    spec, indicator, column = areas.spec, indicator_named(areas.spec.indicator), str(areas.spec.direct)

    def unit(column: str) -> int:
        return 100 if spec.unit == "percent" and not areas.table_of(column).numbers(column).had_percent_signs else 1

    estimate = areas.numbers(column) / unit(column)
    if indicator.is_fraction:
        problem = msg("the rate is not between 0 and 1. If these are percentages, set the unit to percent.")
        areas.refuse(column, (estimate < 0) | (estimate > 1), problem)
    n, n_eff = (
        areas.not_negative(name) if name else pd.Series(np.nan, index=areas.codes) for name in (spec.n, spec.n_eff)
    )
    n_eff = n_eff.where(n_eff > 0)
    if spec.variance:
        variance = areas.not_negative(spec.variance) / unit(spec.variance) ** 2
    elif spec.se:
        variance = (areas.not_negative(spec.se) / unit(spec.se)) ** 2
    elif indicator.is_rate:
        variance = estimate * (1 - estimate) / n_eff
    else:
        raise InputError(
            msg("An effective size gives the variance of a rate only. Give the variance or the standard error.")
        )
    # Software prints 1e-33 and the like for the variance of a single cluster.
    variance = variance.where(variance > (1e-10 * estimate) ** 2)
    columns = {"estimate": estimate, "variance": variance, "n": n, "df": np.nan, "deff": n / n_eff, "n_eff": n_eff}
    direct = pd.DataFrame(columns)[estimate.notna()]
    if direct.empty:
        place = areas.table_of(column).place(column)
        raise InputError(msg("{place} is empty. Choose the column with the direct estimates.", place=place))
    return indicator.suited_to(direct["estimate"].to_numpy()), direct
