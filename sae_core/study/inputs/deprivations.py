"""The survey's deprivations, read for a multidimensional poverty index."""

import numpy as np

from sae_core.arrays import Flags, Floats
from sae_core.language import Percent, msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.survey.multidimensional import PovertyIndex

NOT_YES_OR_NO = msg(
    "a deprivation must be 1 (deprived) or 0 (not deprived). Recode any other value, or declare it as missing."
)
_ROUNDED_UP = 0.004  # 0.67 for two thirds
_ROUNDED_SUM = 1.1  # 0.17 for a sixth and 0.06 for an eighteenth add up to 1.04


def read_deprivations(table: PreparedTable, index: PovertyIndex, rows: Flags) -> tuple[Floats, list[Notice]]:
    """Return the deprivations as (rows, deprivations). Those of `rows` must be 0 or 1, and make someone poor."""
    for column in index.weights:
        table.table.refuse(column, rows & ~np.isin(table.numbers(column), (0, 1)), NOT_YES_OR_NO)
    deprived = np.column_stack([table.numbers(column) for column in index.weights])
    score = index.score(deprived[rows])
    poor = index.is_poor(score)
    highest = float(score[~poor].max(initial=0))
    if not poor.any():
        raise InputError(
            msg(
                "{file}: nobody reaches the cutoff of {cutoff}, since the highest score is {score}. Lower the cutoff.",
                file=table.name,
                cutoff=Percent(index.cutoff, 2),
                score=Percent(highest, 2),
            )
        )
    # Shares or percentages that were rounded up can reach the cutoff as written, and miss it once they are scaled.
    excess = next((each for each in (index.given_sum, index.given_sum / 100) if 1 < each < _ROUNDED_SUM), 1.0)
    if highest == 0 or index.cutoff - highest * excess > _ROUNDED_UP:
        return deprived, []
    text = msg(
        "People with a score of {score} fall just short of the cutoff of {cutoff}, and do not count as poor. If they "
        "should, round the cutoff down.",
        score=Percent(highest, 3),
        cutoff=Percent(index.cutoff, 3),
    )
    return deprived, [Notice("cutoff_just_missed", text)]
