"""Drawing a run folder, and the style of every plot."""
