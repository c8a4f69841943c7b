"""The combined estimator: the average of a unit-level model and a model-assisted area model."""
