"""The iterations. They know nothing of MPI or files. The command's help reads this file."""

#: Each word that `--method` takes, which is also its module, and that module's class.
METHODS = {
    "fbf": "FBF",
    "fbhf": "FBHF",
    "fb": "FB",
    "forb": "FORB",
}
