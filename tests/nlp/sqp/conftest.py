import pyomo.environ as pyo
import pytest

from newtonmodel import NewtonSolverFactory


@pytest.fixture
def solve():
    """Solve by `sqp`, insist on a status, and give the report."""

    def run(model, status="optimal", **options):
        report = NewtonSolverFactory("sqp", **options).solve(model).report
        assert report.status == status, report.message
        return report

    return run


@pytest.fixture
def m():
    """An empty model with two variables and every suffix."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    for name in ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model
