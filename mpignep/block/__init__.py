"""One rank's share of a game: partition, assembly, operators and kernels."""
