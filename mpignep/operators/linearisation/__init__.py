"""The KKT system as a sparse matrix at a point, and its solution across ranks."""
