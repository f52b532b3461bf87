"""How a job ends without a hang: on errors, exits, signals and stalls."""
