"""Unit-level models as a study runs them: Census EB and its relatives."""
