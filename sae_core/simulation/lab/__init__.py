"""The simulation lab: a study's own estimators, on repeated samples from a population with known truth."""
