"""The only code that imports mpi4py. The files here find the launcher and the library."""
