"""Built-in games, stated with the public interface alone.

Each is a module with `build(**parameters) -> Game`. The command line fills the parameters
from --agents, --seed, --data and --set, and converts them by their annotations.
"""

BUILT_IN = {
    "cournot": "firms that sell in markets of limited capacity (the paper's case study)",
    "network": "agents on a grid with non-symmetric couplings",
    "charging": "electric vehicles that share a grid connection",
    "dispatch": "generators on the power grid of a MATPOWER case file",
}
