"""The pseudo-gradient F."""
