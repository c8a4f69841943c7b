"""The steps from a survey's own weights to those that the estimates use."""
