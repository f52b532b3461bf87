"""The next equilibrium of a small quadratic game, from the last one and the bounds that held there.

It only proposes a start. The stop test judges it, and the method goes on from it if need be.
"""

from mpignep.base.arrays import Vector
from mpignep.linalg.primal_dual_active_set import PrimalDualActiveSet
from mpignep.operators.linearisation.linearisation import Linearisation
from mpignep.operators.system import System
from mpignep.tuning.equilibration import Scaling

#: Beyond this many unknowns, a dense inverse for each new active set takes longer than FBF would.
MOST_UNKNOWNS = 500


def can_predict(system: System) -> bool:
    """The multipliers must be pooled. On several ranks a dense matrix would gather private data."""
    block = system.block
    return (
        system.world.size == 1
        and system.is_affine
        and block.variables + block.rows + block.aggregates <= MOST_UNKNOWNS
    )


class Predictor:
    """It holds while only c and the limits change. `size` is the game's.

    It keeps the inverse of an `earlier` one, if their matrices are the same.
    """

    def __init__(
        self,
        system: System,
        origin: Vector,
        scaling: Scaling,
        size: float,
        earlier: "Predictor | None",
    ) -> None:
        self._size: float = earlier._size if earlier else size
        self._model = model = Linearisation(
            system, origin, scaling.scale, scaling.abs_rows, self._size
        )
        self._equations: PrimalDualActiveSet | None = None
        self._last = y = model.scaled(origin, 0 * system.rows.limits)
        if not model.is_linear or len(y) > MOST_UNKNOWNS:
            return
        tangent = model.tangent(y)
        self._rest, self._equations = (
            tangent.constant - model.data(),
            PrimalDualActiveSet(tangent.matrix.toarray()),
        )
        if earlier and earlier._equations:
            self._last = earlier._last
            if (earlier._equations.matrix == self._equations.matrix).all():
                self._equations = earlier._equations

    def predict(self, x: Vector, multipliers: Vector) -> tuple[Vector, Vector] | None:
        """The x and the multipliers of an equilibrium near these, if it finds one."""
        if self._equations is None:
            return None
        model, local = self._model, self._model.unknowns.local
        guess = model.scaled(x, multipliers)
        guess[local] = self._last[local]
        y = self._equations.solve(self._rest + model.data(), model.lower, model.upper, guess)
        if y is None:
            return None
        self._last = y
        return model.point(y)
