"""What a user states: the game, its agents, costs, local terms and graph."""
