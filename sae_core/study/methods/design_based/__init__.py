"""Estimators that rest on the survey's design alone: direct, GREG and calibration."""
