"""Checkpoint files: their parts, the fingerprint of their game, and older formats."""
