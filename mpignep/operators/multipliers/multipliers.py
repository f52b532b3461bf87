"""What the rest of the solver may ask of the multipliers, however they are kept."""

from typing import Protocol

from mpignep.base.arrays import Index, Mask, Vector
from mpignep.base.records import record
from mpignep.linalg.matrix import ColumnMatrix
from mpignep.model.graphs import Graph
from mpignep.operators.nonlinear_rows import NonlinearJacobian
from mpignep.operators.rows import Rows
from mpignep.problem.assembly import Numbers


@record
class Network:
    """The graph, and whether z lies on its edges. The rest is for each held row's subgraph: its
    number of copies, their mean degree, and its algebraic connectivity."""

    graph: Graph
    on_edges: bool
    sizes: Vector
    degrees: Vector
    connectivities: Vector


@record
class GraphSums:
    """Sums over the ties that bound the steps: of |K| and of the weights at each copy, and of |K|
    at each z. `rows` has each z's row, as a place among those held."""

    at_copies: Vector
    degrees: Vector
    at_auxiliaries: Vector
    rows: Index


class Multipliers(Protocol):
    """A block's dual vector is its `copies` of λ, and then its `auxiliaries` z.

    Methods are collective, but for `set_limits`, `spread` and `disagreement`.
    """

    rows: Rows
    #: None if the multipliers are pooled.
    network: Network | None
    copies: int
    auxiliaries: int
    #: What each run of `width` dual entries is, in the same words on any partition.
    dual_keys: Index
    width: int
    #: A with a row for each copy, and the copies that this rank counts in a norm.
    coefficients: ColumnMatrix
    counted: Mask
    #: The same form for the nonlinear parts, if the game has any.
    nonlinear: NonlinearJacobian | None

    def set_limits(self, limits: Vector, numbers: Numbers) -> None:
        """`limits` is the sum of the new `numbers`' b and limit, for all of the game's rows."""

    def total(self, by_copy: Vector) -> Vector:
        """Add up the parts of the ranks that hold the same copy."""

    def spread(self, by_row: Vector) -> Vector:
        """A value for each copy of each row's multiplier."""

    def mean(self, copies: Vector) -> Vector:
        """Each row's multiplier."""

    def disagreement(self, copies: Vector, mean: Vector) -> Vector:
        """How far this rank's copies are from each row's mean."""

    def unify(self, copies: Vector) -> None:
        """Make equal, in place, the copies that the method itself would never bring together."""

    def largest_of_keeper(self, by_copy: Vector) -> Vector:
        """For each copy, the largest value among those that are kept together with it."""

    def graph_sums(self) -> GraphSums | None:
        """None if the multipliers are pooled."""

    def balancing_auxiliaries(self, x: Vector) -> Vector:
        """The z that an equilibrium at x would have."""

    def start(self, x: Vector, dual: Vector, out: Vector, known: Vector | None = None) -> None:
        """Set the messages of `finish` going. `known` is this rank's use of each copy's row."""

    def finish(self, dual: Vector, out: Vector, damping: Vector | None) -> None:
        """out = (b − Ax − Kᵀz + damping·Lλ, Kλ). None stands for a damping of 1."""

    def finish_skew(self, dual: Vector, out: Vector) -> None:
        """out = (−Ax − Kᵀz, Kλ)."""
