"""The adviser: which method to use, what is wrong with a fit, and how to remedy it."""

from sae_core.study.advice.applying import Applied, apply_remedy, undo
from sae_core.study.advice.base import Advice, Remedy
from sae_core.study.advice.choice import Recommendation, recommend
from sae_core.study.advice.gathering import advise, advise_on
from sae_core.study.advice.printing import advice_lines

__all__ = [
    "Advice",
    "Applied",
    "Recommendation",
    "Remedy",
    "advice_lines",
    "advise",
    "advise_on",
    "apply_remedy",
    "recommend",
    "undo",
]
