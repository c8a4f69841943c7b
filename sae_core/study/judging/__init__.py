"""How far each estimate of a run can be relied on."""
