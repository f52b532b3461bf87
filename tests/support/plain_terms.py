"""Local terms with their own mathematics, which uses nothing of the solver.

`stated(cost, unit)` is the term as a user gives it, with x' = unit·x and costs times `cost`.
`residual(x, d, step)` is 0 exactly where x is in the domain and −d is a subgradient there.
Only a separable term takes steps other than 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

import mpignep as mg


@dataclass(frozen=True)
class Box:
    """Σ weight·|x − center| on a box."""

    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray | float = 0.0
    center: np.ndarray | float = 0.0
    has_one_unit = False

    def stated(self, cost, unit):
        bounds = self.lower * unit, self.upper * unit
        if np.any(self.weight):
            return mg.L1(cost * self.weight / unit, self.center * unit, *bounds)
        return mg.Box(*bounds)

    def residual(self, x, d, step):
        # This is x − prox(x − step·d), in a form in which a huge x cannot absorb d.
        move = np.clip(x - self.center, step * (d - self.weight), step * (d + self.weight))
        return np.clip(move, x - self.upper, x - self.lower)


@dataclass(frozen=True)
class Ball:
    radius: float
    center: np.ndarray
    has_one_unit = True

    def stated(self, cost, unit):
        return mg.Ball(self.radius * unit[0], self.center * unit)

    def residual(self, x, d, step):
        offset = x - d - self.center
        return x - self.center - offset * self.radius / max(np.linalg.norm(offset), self.radius)


@dataclass(frozen=True)
class Distance:
    """weight·‖x − center‖₂, which the solver knows only by its prox."""

    weight: float
    center: np.ndarray
    has_one_unit = True

    def stated(self, cost, unit):
        center, weight = self.center * unit, cost * self.weight / unit[0]
        return mg.Prox(lambda v, step: center + _shortened(v - center, step * weight))

    def residual(self, x, d, step):
        return x - self.center - _shortened(x - d - self.center, self.weight)


def _shortened(vector, by):
    length = np.linalg.norm(vector)
    return vector * (1 - by / length if length > by else 0)


@dataclass(frozen=True)
class Polyhedron:
    G: np.ndarray
    h: np.ndarray
    equality: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    has_one_unit = False

    def stated(self, cost, unit):
        bounds = self.lower * unit, self.upper * unit
        return mg.Polyhedron(self.G / unit, self.h, *bounds, np.flatnonzero(self.equality))

    def residual(self, x, d, step):
        """The least ε for which the faces within ε of x hold all of d but ε.

        A projection would do too, but QP solvers lose half their digits on degenerate faces.
        """
        eye, equal = np.eye(len(x)), self.equality
        normals = np.vstack([self.G, -self.G[equal], -eye, eye])
        slack = np.concatenate([self.h, -self.h[equal], -self.lower, self.upper]) - normals @ x
        order, least = np.argsort(slack), np.abs(d).max()
        for count, distance in enumerate(slack[order], 1):
            if distance >= least:
                break
            near = normals[order[:count]].T
            left = np.abs(d + near @ nnls(near, -d, maxiter=1_000)[0]).max()
            least = min(least, max(distance, left))
        return np.full(len(x), max(least, -slack.min()))


class Budget(Polyhedron):
    """G is a row of ones for a total, and otherwise has a row of minus ones below it."""

    has_one_unit = True

    def stated(self, cost, unit):
        bounds, h = (self.lower * unit, self.upper * unit), self.h * unit[0]
        if self.equality[0]:
            return mg.Budget(h[0], *bounds)
        return mg.Budget(None, *bounds, at_least=-h[1], at_most=h[0])
