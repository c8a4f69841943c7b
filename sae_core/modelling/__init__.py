"""Steps that area-level and unit-level models share."""
