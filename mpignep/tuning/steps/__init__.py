"""Rules for the diagonal step matrix S. The command's help reads this, so it imports nothing."""

#: Each word that `--steps` takes, which is also its module, and that module's class.
STEP_RULES = {
    "local": "LocalSteps",
    "paper": "PaperSteps",
    "adaptive": "AdaptiveSteps",
}
