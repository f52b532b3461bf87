"""Projections on budgets and on polyhedra."""
