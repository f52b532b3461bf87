"""What the offers with a choice must supply, in either form of the game."""

import numpy as np

from mpignep.base.arrays import Index, Mask, Vector, add_up
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.files.matpower.case import Case
from mpignep.games.dispatch.offers import CONSUMER, Offers
from mpignep.games.dispatch.power_flow import PowerFlow, joined

#: MW. No row is needed against an imbalance, or an excess on a line, of no more than this.
MARGIN = 1e-7


@record
class Balances:
    """`load` is each bus's, less what the offers with no choice give, and `offers` are the others.

    `islands` need a balance: they have such an offer, or a load that nothing can meet.
    """

    offers: Offers
    load: Vector
    island_load: Vector
    islands: Index


def balances_of(case: Case, flow: PowerFlow, offers: Offers, load: Vector) -> Balances:
    """For a `load` at each bus that does not respond to prices."""
    fixed = offers.lower == offers.upper
    load = load - offers.injections(flow.buses) @ np.where(fixed, offers.lower, 0)
    island_load = add_up(flow.island, load, flow.islands)
    unbalanced = np.abs(island_load) > MARGIN
    loaded = unbalanced[flow.island] & (load != 0)
    loaded[offers.bus[offers.generator == CONSUMER]] = True
    _require_paths(case, loaded)
    offers = offers.take((~fixed).nonzero()[0])
    reached = flow.island[offers.injections(flow.buses).tocoo().row]
    return Balances(offers, load, island_load, np.union1d(reached, unbalanced.nonzero()[0]))


def _require_paths(case: Case, loaded: Mask) -> None:
    lines, dc_lines = case.branches, case.dc_lines
    part = joined(
        len(loaded), np.append(lines.start, dc_lines.start), np.append(lines.end, dc_lines.end)
    )
    if (cut_off := loaded & ~np.isin(part, part[case.generators.bus])).any():
        raise GameError(
            f"{case.path}: bus {case.buses.number[cut_off.argmax()]} has load, but no line in "
            "service leads from it to a generator in service. Connect it, or give it type 4 "
            "(isolated)."
        )
