"""Area-level models as a study runs them: Fay-Herriot and its relatives."""
