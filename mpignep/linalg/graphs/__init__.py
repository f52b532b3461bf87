"""Distances in a graph, and its spectrum."""
