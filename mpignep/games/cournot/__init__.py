"""The networked Cournot game of Franci, Staudigl and Grammatico, at any size.

Firm i minimises π_i‖x_i‖² + r_iᵀx_i − (P̄ − D s)ᵀA_i x_i over 0 ≤ x_i ≤ δ_i, where A_i selects
its markets and s = Σ A_j x_j is their supply, which may not exceed their capacity.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

import mpignep as mg
from mpignep.base.arrays import Index
from mpignep.games.cournot.market import (
    PAPER_FIRMS,
    PAPER_GRAPH,
    PAPER_MARKETS,
    PICTURED_FIRMS,
    Offers,
    draw_markets,
    draw_offers,
    firms,
    report,
)


def build(
    agents: int | None = None,
    seed: int = 0,
    data: Path | None = None,
    markets: Path | None = None,
    encoding: str | None = None,
    *,
    columns: str | Mapping[str, str] | None = None,
    markets_columns: str | Mapping[str, str] | None = None,
    decimal: str | None = None,
) -> mg.Game:
    """The paper's case and graph; or, with no graph, `agents` drawn firms, or the firms in the
    table `data` and the markets in the table `markets`. The keywords say how these are read."""
    if data is not None or markets is not None:
        from mpignep.games.cournot.tables import from_tables

        if data is None or markets is None:
            raise mg.GameError(
                "cournot needs both tables: --data FIRMS.csv --set markets=MARKETS.csv."
            )
        if agents is not None:
            raise mg.GameError("The table given by --data sets the firms, so leave out --agents.")
        return from_tables(Path(data), Path(markets), columns, markets_columns, encoding, decimal)
    if columns or markets_columns or decimal:
        raise mg.GameError("columns and decimal go with tables: add --data FIRMS.csv.")
    count = PAPER_FIRMS if agents is None else agents
    drawn = draw_markets(max(1, round(count * len(PAPER_MARKETS) / PAPER_FIRMS)), seed)

    def offers(ids: Index) -> Offers:
        return draw_offers(ids, agents, len(drawn.slope), seed)

    return mg.Game(
        count,
        lambda ids: firms(offers(ids), drawn),
        graph=PAPER_GRAPH if agents is None else None,
        stacked=True,
        limit=drawn.capacity,
        name="cournot",
        report=lambda solution: report(
            solution, drawn, offers(np.arange(count)) if count <= PICTURED_FIRMS else None
        ),
    )
