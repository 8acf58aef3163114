"""Verdicts, objectives and bounds against the enumeration of all assignments."""

import numpy as np
import pyomo.environ as pyo
import pytest

import newtonmodel as nm
from tests.integer.random_models import Random


def check(seed, kind):
    case = Random(seed, kind)
    best, model = case.optimum(), case.model()
    report = nm.NewtonSolverFactory(mip_rel_gap=1e-4 * (seed % 2)).solve(model).report
    if best == np.inf:
        assert report.status == "infeasible" and report.bound is None
        assert report.certificate.proved or kind == "nonconvex"
        return
    assert report.status == "optimal" and report.objective == pytest.approx(pyo.value(model.goal), abs=1e-7)
    assert all(model.z[j].value in (None, round(model.z[j].value or 0)) for j in range(case.whole))
    assert all(row.slack() > -1e-6 for row in model.component_data_objects(pyo.Constraint))
    used = [place for place, j in enumerate(case.order) if model.z[j].value != 0]
    assert not used or used[-1] - used[0] < case.width
    slack = 1e-6 * (1 + abs(best))
    assert case.sense * report.objective >= best - slack
    assert report.is_global or kind == "nonconvex"
    if report.is_global:
        assert case.sense * report.bound <= best + slack and report.gap <= max(1e-7, 1e-4 * (seed % 2))
        assert case.sense * report.objective <= best + report.gap * abs(report.objective) + slack
    else:
        assert (report.bound, report.gap) == (None, None) and "local" in report.message


@pytest.mark.parametrize("kind", ["linear", "sets", "pure", "convex mixed", "nonconvex"])
@pytest.mark.parametrize("seed", range(12))
def test_against_enumeration(seed, kind):
    check(seed, kind)
