"""The only code that imports mpi4py: world, exchanges, abort and signals."""
