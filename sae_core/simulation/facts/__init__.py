"""Rounded published figures that give the simulated examples their shape."""
