"""Sparse factors: ours, which are compiled, and those of libraries."""
