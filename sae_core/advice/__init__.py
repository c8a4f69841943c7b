"""The adviser: which method to use, what to publish, what is wrong with it, and how to remedy that."""

from sae_core.advice.base import Advice, Remedy
from sae_core.advice.recommendation import Recommendation, recommend
from sae_core.advice.registry import advise
from sae_core.advice.text import advice_lines

__all__ = ["Advice", "Recommendation", "Remedy", "advice_lines", "advise", "recommend"]
