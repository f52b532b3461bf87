"""The one loop that runs every algorithm, and the observers that watch it."""
