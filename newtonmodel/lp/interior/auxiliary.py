"""Programs derived from an LP, whose solutions are its certificates, its least-norm answers and its vertices."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import FixedMatrix, Indices, Mask, Pattern, Vector, irregular
from newtonmodel.core.linear_program import LinearProgram

AT_LIMIT = 1e-10  # an activity this near its limit, relative to the size of its terms, is taken to be on it


def least_violation(program: LinearProgram, row_units: Vector | float = 1.0) -> LinearProgram:
    """The penalty with eps = 0, within the bounds. If its minimum is not 0, its multipliers are a Farkas proof."""
    softness = np.zeros(len(program.lower))
    softness[: program.rows] = row_units**2
    cost = np.zeros(program.columns)
    return LinearProgram(program.coefficients, cost, program.lower, program.upper, dual_regularization=softness)


def steepest_ray(program: LinearProgram) -> LinearProgram:
    """Project -cost on the directions that no limit or curvature stops. That gives 0 unless the cost falls on one."""
    lower, upper = (np.where(np.isfinite(limit), 0.0, limit) for limit in (program.lower, program.upper))
    curvature = program.curvature + np.zeros(program.columns)
    hessian = sp.diags_array(curvature, format="csr")
    if program.couplings:
        hessian = hessian + program.couplings.pattern.symmetric(program.couplings.values)
    flat = sp.csr_array(hessian)[np.flatnonzero(curvature)]
    lower, upper = (np.concatenate([np.zeros(flat.shape[0]), limit]) for limit in (lower, upper))
    return LinearProgram(sp.vstack([flat, program.matrix], format="csr"), program.cost, lower, upper, curvature=1.0)


def least_norm_dual(program: LinearProgram, x: Vector, y: Vector) -> tuple[LinearProgram, Indices]:
    """The optimal multipliers are those that balance the cost on the limits where some optimal x lies.

    They are the variables of the program returned, and belong to the activities returned with it.
    """
    activities = program.activities(x)
    near = AT_LIMIT * np.concatenate([abs(program.matrix) @ abs(x), abs(x)])
    at_upper = (y > 0) | (activities >= program.upper - near) | program.equalities
    at_lower = (y < 0) | (activities <= program.lower + near) | program.equalities
    tight = np.flatnonzero(at_upper | at_lower)
    rows, bounds = tight[tight < program.rows], tight[tight >= program.rows] - program.rows
    normals = sp.vstack([program.matrix[rows], sp.eye_array(program.columns, format="csr")[bounds]])
    lower = np.concatenate([-program.cost, np.where(at_lower[tight], -np.inf, 0.0)])
    upper = np.concatenate([-program.cost, np.where(at_upper[tight], np.inf, 0.0)])
    return LinearProgram(sp.csr_array(normals.T), np.zeros(len(tight)), lower, upper, curvature=1.0), tight


def lone_ray(program: LinearProgram) -> Vector:
    """A variable that lowers the cost by itself and meets no limit, or zeros. Beside large costs no solve sees it."""
    entries, rows = program.matrix.tocoo(), program.rows
    downhill = -np.sign(program.cost) * (program.curvature == 0)
    rates = entries.data * downhill[entries.col]
    limits = np.where(rates > 0, program.upper[entries.row], program.lower[entries.row])
    free = (downhill != 0) & np.isinf(np.where(downhill > 0, program.upper[rows:], program.lower[rows:]))
    free[entries.col[(rates != 0) & np.isfinite(limits)]] = False
    return np.where(free & (free.cumsum() == 1), downhill, 0.0)


def without_ties(face: LinearProgram, units: Vector) -> tuple[LinearProgram, Mask]:
    """An optimal face under irregular costs, whose only optimum is a vertex (Ge, Wang, Xiong and Ye 2021).

    They draw each activity towards a limit that it has, at a rate near its entry in `units`. The program has just the
    variables that can move, which are returned with it.
    """
    (pattern, values), rows = face.entries, face.rows
    senses = np.where(face.lower > -np.inf, 1.0, np.where(face.upper < np.inf, -1.0, 0.0)) * ~face.equalities
    cost = face.transposed_times(senses * (2 + irregular(len(senses))) * units)
    moves = ~face.equalities[rows:]
    entries, fixed = moves[pattern.columns], face.activities(np.where(moves, 0.0, face.lower[rows:]))
    pattern = Pattern(pattern.rows[entries], (moves.cumsum() - 1)[pattern.columns[entries]], (rows, int(moves.sum())))
    kept = np.concatenate([np.ones(rows, bool), moves])
    limits = (face.lower - fixed)[kept], (face.upper - fixed)[kept]
    return LinearProgram(FixedMatrix(pattern, values[entries]), cost[moves], *limits), moves
