"""How ranks talk: the world, global collectives, exchanges with neighbours and shared sums."""
