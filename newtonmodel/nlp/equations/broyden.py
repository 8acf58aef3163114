"""Broyden's method for F(x) = 0: one Jacobian, and then a correction of rank one from each step (Broyden 1965).

A step counts if the next one, by the same matrix, is clearly shorter (Deuflhard 2004, section 2.1.4). As in MINPACK's
`hybr`, two failures in a row call for a new Jacobian. Where even that gives no step, this method gives up.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from newtonmodel.core.arrays import Vector, advanced, all_finite, dot, norm, norm_inf
from newtonmodel.core.monitor import Progress, Run
from newtonmodel.core.result import Point
from newtonmodel.linalg.threads import inner_products, one_thread_at
from newtonmodel.nlp.equations.newton import LEAP
from newtonmodel.nlp.termination import SETTLED, WINDOW

DIGITS = 1e-4  # times tol, the relative step that ends the run; a Newton step from within `tol` gains as much
MOST_FAILURES = 2  # as in MINPACK
MOST_CUTS = 6  # halvings of a step by a new Jacobian; beyond them it needs another direction
CONTRACTION = 0.25  # a step of length t must shorten the next one by this share of t


class Secants:
    """A Jacobian with its corrections. They are kept as vectors, so it is factored only once."""

    def __init__(self, jacobian: Vector) -> None:
        with one_thread_at(len(jacobian)):
            self._jacobian, self._factors = jacobian, lapack.dgetrf(jacobian)[:2]
        self.corrections: list[tuple[Vector, Vector, Vector]] = []

    def step(self, residuals: Vector) -> Vector:
        """Not finite if the matrix is singular."""
        step = lapack.dgetrs(*self._factors, -residuals)[0]
        for of_inverse, _, row in self.corrections:
            step = advanced(step, dot(row, step), of_inverse)
        return step

    def learn(self, move: Vector, weighted: Vector, explained: Vector, unexplained: Vector) -> None:
        """The matrix took the residuals' change for that of the move `explained`, and missed it by `unexplained`."""
        row = weighted / dot(weighted, move)
        self.corrections.append(((move - explained) / np.float64(dot(row, explained)), unexplained, row))

    def matrix(self) -> Vector:
        if not self.corrections:
            return self._jacobian
        _, columns, rows = map(np.array, zip(*self.corrections, strict=True))
        return self._jacobian + inner_products(columns, rows)


class Root(NamedTuple):
    """A point at which the steps have settled. It is for the judge to accept."""

    point: Point
    jacobian: Callable[[], Vector]  # an estimate


def broyden_steps(
    function: Callable[[Vector], Vector],
    jacobian: Callable[[Vector], Vector],
    x: Vector,
    sizes_at: Callable[[Vector], Vector],
    run: Run,
) -> Generator[Progress, None, Root | None]:
    residuals, zero = function(x), np.zeros(len(x))
    if not all_finite(residuals):
        return None
    point = Point(x, zero, zero, 0.0, norm_inf(residuals))
    yield Progress(point, "start")
    secants, failures = None, 0
    for _ in range(WINDOW):
        if secants is None or failures == MOST_FAILURES:
            secants, failures = Secants(jacobian(x)), 0
            run.counts.gradients += 1
            run.counts.factorizations += 1
        step, sizes, is_new = secants.step(residuals), sizes_at(x), not secants.corrections
        if (reach := norm_inf(step / sizes)) <= DIGITS * run.options.tol:
            return Root(point, secants.matrix)
        if not math.isfinite(reach):
            if is_new:
                return None
            secants = None
            continue
        for cuts in range(MOST_CUTS + 1 if is_new else 1):
            length = min(1.0, LEAP / reach) / 2**cuts
            there = function(trial := advanced(x, length, step))
            run.counts.values += 1
            following = secants.step(there)
            if is_nearer := norm(following / sizes) <= (1 - CONTRACTION * length) * norm(step / sizes):
                break
        if not is_nearer and (is_new or reach <= SETTLED):  # so short a step fails by round-off
            return Root(point, secants.matrix) if reach <= SETTLED else None
        if all_finite(following):
            secants.learn(length * step, step / sizes**2, step - following, there - (1 - length) * residuals)
        failures = 0 if is_nearer else failures + 1
        if is_nearer:
            x, residuals, point = trial, there, Point(trial, zero, zero, 0.0, norm_inf(there))
            yield Progress(point, "newton" if is_new else "broyden", step_length=length)
    return None
