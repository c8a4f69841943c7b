"""The adviser: which method to use, what is wrong with a fit, and how to remedy it."""

from sae_core.advice.base import Advice, Remedy
from sae_core.advice.recommendation import Recommendation, recommend
from sae_core.advice.registry import advise, advise_on
from sae_core.advice.text import advice_lines

__all__ = ["Advice", "Recommendation", "Remedy", "advice_lines", "advise", "advise_on", "recommend"]
