"""Boundaries and choropleths. What this file exports is public; the rest is internal."""

from geodata.built_in import built_in_boundaries, built_in_names

__all__ = ["built_in_boundaries", "built_in_names"]
