"""The conclusion, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpignep.model.game import agent_label
from mpignep.verify.deviation import Gains
from mpignep.verify.examination import Findings


def conclusion(found: Findings, gains: Gains | None, tol: float) -> str:
    """`gains` covers all of the game's agents."""
    if found.not_convex:
        return f"not verified: {found.not_convex}"
    residuals = found.residuals
    worst = max(residuals, key=residuals.__getitem__)
    if residuals[worst] <= tol:
        weighted = " of the weighted costs" * (found.block.weights is not None)
        return f"verified: a v-GNE{weighted}, with residual {residuals[worst]:.1e}"
    for name in ("domain", "feasibility"):
        if residuals[name] > tol:
            return f"not a v-GNE: the point is not feasible: {found.culprits[name]}."
    if gains is None:
        return f"not a v-GNE: {found.culprits['stationarity']}."
    if found.common <= tol:
        return (
            "not verified: the stored multipliers are wrong. The decisions are those of a v-GNE: "
            f"other multipliers fit them, with residual {found.common:.1e}."
        )
    tempted = gains.estimate > tol * gains.cost_scale
    if found.none_fit and not tempted.any() and (gains.settled & (gains.misfit <= tol)).all():
        return (
            "not a v-GNE: this is a GNE, but not a variational one. No agent gains by deviating "
            "alone, but no common multipliers fit them all (the best leave a residual of "
            f"{found.common:.1e}): the agents value the shared rows differently, as they do in a "
            "game with other weights."
        )
    text = f"not a v-GNE: its {worst} residual is {residuals[worst]:.1e}"
    if not (tempted := tempted & gains.settled).any():
        return f"{text}."
    agent = int(np.where(tempted, gains.estimate, 0).argmax())
    label = agent_label(found.block.game, agent)
    return f"{text}, and {label} gains about {gains.estimate[agent]:.4g} by deviating alone."


def hint(summary: Mapping[str, Any], found: Findings, tol: float) -> str:
    """The run's own tolerance decides nothing, but may explain a failure."""
    loose = summary.get("settings", {}).get("tol")
    if not isinstance(loose, float) or loose >= 1 or not found.passes(loose):
        return ""
    return (
        f"The run was solved to a tolerance of {loose:g}, which is looser than {tol:g}. Solve it "
        f"more tightly, or verify it with --tol {loose:g}."
    )
