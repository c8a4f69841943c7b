"""The combined estimator, as a study runs it."""
