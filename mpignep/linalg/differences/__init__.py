"""Jacobians of functions that are known only by their values."""
