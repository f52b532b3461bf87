"""The iterations, their step sizes and their acceleration. Nothing here knows of MPI or files."""

from mpignep.methods.fb import FB
from mpignep.methods.fbf import FBF
from mpignep.methods.fbhf import FBHF
from mpignep.methods.forb import FORB
from mpignep.methods.method import Method

METHODS: dict[str, type[Method]] = {"fbf": FBF, "fbhf": FBHF, "fb": FB, "forb": FORB}
