"""Residuals, influence, tests and verdicts on a fitted model."""
