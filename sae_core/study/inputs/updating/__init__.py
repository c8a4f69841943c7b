"""Bringing an old census up to date."""
