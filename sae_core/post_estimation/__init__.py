"""Statistics computed from a finished run."""
