"""Fay-Herriot and its relatives."""
