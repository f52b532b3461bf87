"""Several methods on the same games."""
