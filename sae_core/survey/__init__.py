"""The sample design, the indicators, direct estimators and the quality rule."""
