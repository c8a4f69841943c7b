"""The nested-error model, the census reduction and EB."""
