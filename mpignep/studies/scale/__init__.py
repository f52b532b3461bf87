"""How a solve scales with the number of ranks, measured and projected."""
