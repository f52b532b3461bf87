"""The one loop: stop test, statuses, result and checkpoints."""
