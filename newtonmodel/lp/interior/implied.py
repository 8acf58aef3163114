"""Upper bounds that a row implies, as sum(x) = 1 does for x <= 1. They make each step dearer, and the steps shorter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from newtonmodel.core.arrays import scatter
from newtonmodel.core.linear_program import LinearProgram

WORTH_LOOKING = 200  # upper bounds; with fewer, the search costs about what it saves


def without_implied_bounds(program: LinearProgram) -> LinearProgram:
    """The same feasible set. Only lower bounds enter a proof, so no bound is dropped on the word of another that is."""
    height = program.rows
    lower, upper = program.lower[height:], program.upper[height:].copy()
    if np.count_nonzero(upper < np.inf) < WORTH_LOOKING:
        return program
    pattern, entries = program.entries
    widths, floors = (upper - lower)[pattern.columns], lower[pattern.columns]
    for values, limits in ((entries, program.upper[:height]), (-entries, -program.lower[:height])):
        is_rising = (values > 0) & (floors > -np.inf)
        room = limits - scatter(pattern.rows, np.where(is_rising, values * floors, -np.inf), height)
        is_implied = (room < np.inf)[pattern.rows] & (widths > 0) & (room[pattern.rows] <= values * widths)
        upper[pattern.columns[is_implied]] = np.inf
    return replace(program, upper=np.concatenate([program.upper[:height], upper]))
