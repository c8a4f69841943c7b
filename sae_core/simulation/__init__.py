"""Simulated populations and the samples drawn from them."""
