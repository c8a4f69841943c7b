"""A one-day course: its text, and pictures of the real estimators against a simulated truth."""
