"""The keys of a multidimensional poverty index, checked against one another."""

from collections.abc import Mapping, Sequence

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.survey.multidimensional import PovertyIndex

MOST_DEPRIVATIONS = 30


def poverty_index(
    columns: Sequence[str], weights: Sequence[float] | Mapping[str, float], cutoff: float | None
) -> PovertyIndex:
    """Build the index, with its weights scaled to add up to 1. With no weights they are equal."""
    if not 2 <= len(columns) <= MOST_DEPRIVATIONS:
        raise InputError(
            msg("A multidimensional index needs from 2 to {most} deprivations. Choose them.", most=MOST_DEPRIVATIONS)
        )
    folded = [column.casefold() for column in columns]
    if twice := [column for column in columns if folded.count(column.casefold()) > 1]:
        raise InputError(msg("The deprivation “{column}” is listed twice. Keep it once.", column=twice[0]))
    if cutoff is None or not 0 < cutoff <= 1:
        raise InputError(
            msg(
                "deprivation_cutoff must be the share of the weights at which a person is poor: above 0 and at most "
                "1. For a quarter of them, write 0.25."
            )
        )
    named = isinstance(weights, Mapping)
    if weights and (len(weights) != len(columns) or (named and set(weights) != set(columns))):
        raise InputError(msg("deprivation_weights needs one weight for each of {columns}.", columns=list(columns)))
    listed = [weights[column] for column in columns] if weights and isinstance(weights, Mapping) else weights
    given = [float(weight) for weight in listed] or [1.0] * len(columns)
    scaled = {column: weight / sum(given) for column, weight in zip(columns, given, strict=True)}
    return PovertyIndex(scaled, cutoff, sum(given))
