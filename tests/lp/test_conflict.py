"""A linear conflict has nothing to spare, and its message names every family in it."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
import scipy.sparse as sp

from models import analysts_day
from newtonmodel import NewtonSolverFactory, diagnose, linprog
from newtonmodel.core.monitor import Run
from newtonmodel.verdicts.families import families


@pytest.mark.parametrize("shape", [(12, 8), (40, 12), (300, 5)])
def test_without_any_one_of_its_limits_a_conflict_is_none(shape):
    rng, conflicts = np.random.default_rng(0), 0
    for _ in range(8):
        matrix = rng.integers(-3, 4, shape) * (rng.random(shape) < 0.5) * 1.0
        limits = rng.integers(-4, 3, shape[0]) * matrix.any(axis=1) * 1.0
        result = linprog(np.ones(shape[1]), matrix, limits, bounds=(-1, 2))
        if result.status != 2:
            continue
        rows, bounds = np.flatnonzero(result.farkas.ineqlin), np.flatnonzero(signs := np.sign(result.farkas.bounds))
        normals = np.vstack([matrix[rows], -np.diag(signs)[bounds]])
        sides, conflicts = np.r_[limits[rows], np.where(signs[bounds] > 0, 1, 2)], conflicts + 1
        for left_out in range(len(sides) + 1):
            kept = np.arange(len(sides)) != left_out
            status = scipy.optimize.linprog(np.zeros(shape[1]), normals[kept], sides[kept], bounds=(None, None)).status
            assert status == (2 if kept.all() else 0)
    assert conflicts >= 4


@pytest.mark.parametrize(("length", "growth"), [(1500, 1.0), (40, 1.5)])
def test_of_two_long_chains_one_is_named(length, growth):
    """Each leads from x[0] to the last variable. With growth, their multipliers span many orders of magnitude."""
    last = 2 * length - 1
    pairs = [
        pair
        for first in (1, length)
        for nodes in [[0, *range(first, first + length - 1), last]]
        for pair in pairwise(nodes)
    ]
    tails, heads = np.array(pairs).T
    steps = sp.eye_array(last + 1, format="csr")
    bounds = np.tile([-np.inf, np.inf], (last + 1, 1))
    bounds[0, 0], bounds[last, 1] = 0, 0
    result = linprog(np.zeros(last + 1), growth * steps[tails] - steps[heads], -np.ones(2 * length), bounds=bounds)
    assert result.status == 2 and len(result.report.certificate.rows) <= length
    assert (
        f"`A_ub[*]`: {len(result.report.certificate.rows):,} rows" in result.message and "A part" not in result.message
    )


def mistyped(**sizes):
    m = analysts_day.build(**sizes)
    m.hours["press"] = m.hours["press"].value / 10
    return m


@pytest.mark.parametrize("is_linear", [True, False])
def test_a_missing_digit_gives_a_few_rows_with_that_machine(is_linear):
    m = mistyped(products=24, weeks=10)
    if not is_linear:
        m.wear = pyo.Constraint(expr=pyo.exp(m.make[1, 1] / 100) <= 50)
    report = NewtonSolverFactory("sqp").solve(m).report
    assert report.certificate.proved and len(report.certificate.rows) < 24
    assert all(name in report.message for name in ("`machine[press,1]`", "`balance[*,1]`: ", "`contract[*,1]`: "))


def test_diagnose_lists_it_whole():
    diagnosis = diagnose(m := mistyped(products=24))
    certificate = NewtonSolverFactory("sqp").solve(m).report.certificate
    (finding,) = diagnosis.findings
    assert len(finding.components) == len(certificate.rows) + len(certificate.bounds) > 20
    assert all(name in str(diagnosis) for name in finding.components)


def test_a_time_limit_leaves_the_proof_and_says_so(monkeypatch):
    monkeypatch.setattr(Run, "deadline", 0.0)  # only the simplex method reads this
    report = NewtonSolverFactory("sqp").solve(mistyped()).report
    assert report.status == "infeasible" and report.certificate.proved and "A part of this conflict" in report.message


def test_families():
    names = [f"machine[{k},{t}]" for k in (3, 5) for t in range(12)] + ["order", "odd[", "x[1]", "x[1,2]"]
    names += [f"site['a,b]'].flow[{t}]" for t in range(4)] + [f"cell[{t},{t}]" for t in range(4)]
    assert families(names) == [
        ("machine[3,*]", 12),
        ("machine[5,*]", 12),
        *((name, 1) for name in ("order", "odd[", "x[1]", "x[1,2]")),
        ("site['a,b]'].flow[*]", 4),
        ("cell[*,*]", 4),
    ]
