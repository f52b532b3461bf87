"""The variables of the dispatch game: who offers how many MW at which bus, and at what cost."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array, csc_array

from mpignep.base.arrays import AS_GOOD_AS_INFINITE, Index, Vector, add_up
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.files.matpower.case import Case, Generators
from mpignep.files.matpower.dc_lines import DcLines
from mpignep.files.tables.columns import name_key, read_columns
from mpignep.files.tables.headings import Heading

CONSUMER, DC_LINE = -1, -2
NOWHERE = -1
OWNERS = (
    Heading("generator", ("gen", "unit", "generator number")),
    Heading("owner", ("firm", "company")),
)
#: Stands for a linear cost's curvature, so that its offer jumps to a bound without dividing by 0.
NO_CURVATURE = 1e-100
#: A price below the first is zero but for round-off. Bisection ends at the second share of the
#: price, while floats can still halve the bracket.
NO_PRICE, PRICE_ACCURACY = 1e-9, 1e-13
#: Beyond these, demand is as good as fixed or as good as flat, and only the scaling suffers.
LEAST_ELASTICITY, MOST_ELASTICITY = 1e-6, 1e6


@record
class Offers:
    """Each offer of lower ≤ x ≤ upper costs ½ curvature x² + slope x. It injects efficiency · x
    at `bus`, and takes x from `source`, unless that is NOWHERE.

    `generator` is a position among those in service, DC_LINE, or CONSUMER, whose x is negative.
    """

    agent: Index
    generator: Index
    bus: Index
    lower: Vector
    upper: Vector
    curvature: Vector
    slope: Vector
    source: Index
    efficiency: Vector

    def take(self, chosen: Index) -> "Offers":
        return Offers(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def followed_by(self, others: "Offers") -> "Offers":
        names = [field.name for field in fields(self)]
        return Offers(*(np.append(getattr(self, name), getattr(others, name)) for name in names))

    def injections(self, places: int, place_of_bus: Index | None = None) -> csc_array:
        """Places × offers: the MW that one unit of x puts there. By default a place is a bus."""
        drawing = (self.source != NOWHERE).nonzero()[0]
        bus = np.append(self.bus, self.source[drawing])
        where = bus if place_of_bus is None else place_of_bus[bus]
        entries = np.append(self.efficiency, -np.ones(len(drawing)))
        offer = np.append(np.arange(len(self.bus)), drawing)
        matrix = coo_array((entries, (where, offer)), (places, len(self.bus))).tocsc()
        matrix.eliminate_zeros()
        return matrix


def reach(injections: csc_array, offers: Offers) -> Vector:
    """Two rows: the least and the most that the offers can put at each place."""
    entries = injections.tocoo()
    ends = np.sort(entries.data * [offers.lower[entries.col], offers.upper[entries.col]], axis=0)
    return np.array([add_up(entries.row, end, injections.shape[0]) for end in ends])


def generator_offers(generators: Generators, agent: Index) -> Offers:
    return _segments(generators, generators.bus, agent)


def dc_line_offers(lines: DcLines, first_agent: int) -> Offers:
    """Each line is an agent, who buys at its start and sells at its end."""
    offers = _segments(lines, lines.end, first_agent + np.arange(len(lines.number)))
    return replace(
        offers,
        generator=np.full(len(offers.bus), DC_LINE),
        source=lines.start[offers.generator],
        efficiency=lines.efficiency[offers.generator],
    )


def _segments(sellers: Generators | DcLines, bus: Index, agent: Index) -> Offers:
    """One offer for each segment of a cost curve, in agent order. A seller's add up to its
    output: the cheaper segments fill first, because the curve is convex."""
    curves, lower, upper = sellers.cost, sellers.lower[:, None], sellers.upper[:, None]
    ends = np.column_stack([curves.starts[:, 1:], np.full(len(lower), np.inf)])
    # The segment that holds the least output carries it, and the later ones start from zero.
    first = (curves.starts <= lower) & (lower < ends)
    used = first | ((lower < curves.starts) & (curves.starts < upper))
    units, first = used.nonzero()[0], first[used]
    offers = Offers(
        agent=agent[units],
        generator=units,
        bus=bus[units],
        lower=np.where(first, sellers.lower[units], 0),
        upper=np.minimum(ends, upper)[used] - np.where(first, 0, curves.starts[used]),
        curvature=2 * curves.quadratic[units],
        slope=curves.slopes[used],
        source=np.full(len(units), NOWHERE),
        efficiency=np.ones(len(units)),
    )
    return offers.take(np.argsort(offers.agent, kind="stable"))


def consumer_offers(demand: Vector, elasticity: float, price: float, first_agent: int) -> Offers:
    """At each bus with demand, a straight demand curve through (demand, price) with that
    elasticity. It ends where the price is zero."""
    bus = (demand > 0).nonzero()[0]
    return Offers(
        agent=first_agent + np.arange(len(bus)),
        generator=np.full(len(bus), CONSUMER),
        bus=bus,
        lower=-(1 + elasticity) * demand[bus],
        upper=np.zeros(len(bus)),
        curvature=price / (elasticity * demand[bus]),
        slope=np.full(len(bus), price * (1 + 1 / elasticity)),
        source=np.full(len(bus), NOWHERE),
        efficiency=np.ones(len(bus)),
    )


def merit_order_price(offers: Offers, load: float) -> float:
    """The price at which the offers would meet the load if lines had no limits; 0 if there is
    no such price above zero."""
    bound = abs(load) + np.abs(np.nan_to_num(offers.lower, neginf=0)).sum()
    offers = replace(
        offers, lower=offers.lower.clip(-bound), upper=offers.upper.clip(max=2 * bound)
    )

    def meets_load(price: float) -> bool:
        wanted = (price - offers.slope) / np.maximum(offers.curvature, NO_CURVATURE)
        return bool(wanted.clip(offers.lower, offers.upper).sum() >= load)

    low, high = 0.0, float((offers.slope + offers.curvature * offers.upper).max()) + 1
    if meets_load(NO_PRICE) or not meets_load(high):
        return 0.0
    while high - low > PRICE_ACCURACY * high:
        middle = (low + high) / 2
        low, high = (low, middle) if meets_load(middle) else (middle, high)
    return high


def read_owners(path: Path, case: Case, code_page: str | None) -> dict[int, str]:
    """The owner of each generator that the table lists, by its row in mpc.gen."""
    table = read_columns(path, OWNERS, code_page)
    numbers = table.numbers("generator")
    table.refuse(
        ~np.isin(numbers, np.arange(case.generators.listed) + 1),
        f"there is no such generator. Give its row in mpc.gen, from 1 to {case.generators.listed}.",
    )
    table.require_distinct([f"{number:.0f}" for number in numbers], "generator")
    spelling: dict[str, str] = {}
    owners = [spelling.setdefault(name_key(name), name) for name in table.names("owner")]
    return dict(zip(numbers.astype(int).tolist(), owners, strict=True))


def group_by_owner(case: Case, owners: dict[int, str]) -> tuple[Index, list[str]]:
    """Each generator's agent, and the agents' names. A generator with no owner stands alone."""
    agents: dict[str | int, int] = {}
    numbers = case.generators.number.tolist()
    agent = [agents.setdefault(owners.get(number, number), len(agents)) for number in numbers]
    return np.array(agent), [key if isinstance(key, str) else f"generator {key}" for key in agents]


def check_demand(elasticity: float | None, price: float | None, owners: Path | None) -> None:
    if elasticity is None and (owners is not None or price is not None):
        raise GameError(
            f"{'owners' if owners else 'price'} has an effect only when demand responds to the "
            "price. Add --set elasticity=0.3, or another value."
        )
    if elasticity is not None and not LEAST_ELASTICITY <= elasticity <= MOST_ELASTICITY:
        raise GameError(
            f"elasticity must be positive, not {elasticity:g}: 0.3 means that demand falls by "
            "0.3 % when the price rises by 1 %. Leave it out for a fixed demand."
        )
    if price is not None and not 0 < price < AS_GOOD_AS_INFINITE:
        raise GameError(f"price must be positive and finite, not {price:g}.")
