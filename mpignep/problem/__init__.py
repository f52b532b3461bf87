"""A rank's agents, built and checked; presolve; and which rank owns whom."""
