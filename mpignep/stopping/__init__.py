"""Verdicts on points, and on runs that will not converge."""
