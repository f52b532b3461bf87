"""Where a run starts: cold, or from a point that a user gives."""
