"""Rechecks a stored point from the game alone."""
