"""Who holds the multipliers: pooled, or by consensus on a graph."""
