"""Game folders, run folders, tables and grid cases."""
