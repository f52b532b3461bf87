"""From a game and settings to a result: set-up and the one loop."""
