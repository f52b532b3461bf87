"""Method comparisons, scaling studies and plots."""
