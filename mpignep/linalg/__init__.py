"""Sparse and block matrices, the loop's kernels, and Krylov methods."""
