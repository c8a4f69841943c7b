"""The charts of one analysis each."""
