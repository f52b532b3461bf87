"""A primal-dual interior-point method across ranks, for games on which FBF is slow."""
