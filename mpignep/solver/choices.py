"""The words that settings may take. The command's help reads them, so nothing is imported here."""

CHOICES = {
    "method": ("fbf", "fbhf", "fb", "forb"),
    "steps": ("local", "paper", "adaptive"),
    "multipliers": ("consensus", "pooled"),
    "acceleration": ("none", "restarts", "anderson"),
    "partition": ("even", "work", "metis"),
    "kernels": ("auto", "numpy", "numba"),
}
TOLERANCE = 1e-6
MAX_ITER = 200_000
CHECKPOINT_EVERY = 300.0
