"""Gradients of functions of an equilibrium, for users and for JAX."""
