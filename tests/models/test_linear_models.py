"""The linear example models, each against its known answer."""

import pyomo.environ as pyo
import pytest

from models import analysts_day, chebyshev_fit, infeasible_schedule, production_plan, transport
from newtonmodel import NewtonSolverFactory


def test_transport_has_dantzigs_cost_and_prices():
    m = transport.build()
    pyo.assert_optimal_termination(NewtonSolverFactory("penalty").solve(m))
    assert pyo.value(m.cost) == pytest.approx(153.675, abs=1e-10)
    assert [m.dual[row] for row in m.demand.values()] == pytest.approx([0.225, 0.153, 0.126], abs=1e-10)


@pytest.mark.parametrize("weight", [2, 100])
def test_overtime_is_an_hours_worth_over_the_weight(weight):
    m = production_plan.build(weight)
    pyo.assert_optimal_termination(NewtonSolverFactory("sqp").solve(m))
    overtime = pyo.TransformationFactory("newtonmodel.soften").violations(m)
    assert [overtime[row] for row in m.hours.values()] == pytest.approx([0, 1.5 / weight, 1 / weight], abs=1e-7)
    assert pyo.value(m.soften.objective) == pytest.approx(36 + 3.25 / (2 * weight), abs=1e-7)


def test_the_fit_is_chebyshevs():
    m = chebyshev_fit.build()
    assert m.nconstraints() == 100_000
    pyo.assert_optimal_termination(results := NewtonSolverFactory("penalty").solve(m))
    assert results.report.choice.startswith("generalized Newton, because the LP is tall")
    # The points miss the peaks of the error by up to 3e-5 in angle, which lowers them by less than 1e-9.
    assert m.error.value == pytest.approx(1 / 32, abs=1e-9)
    assert [each.value for each in m.coefficient.values()] == pytest.approx([1 / 32, 0, -9 / 16, 0, 3 / 2, 0], abs=1e-7)


@pytest.mark.parametrize("presolve", [False, True])
def test_the_schedule_blames_its_critical_path_alone(presolve):
    m = infeasible_schedule.build()
    report = NewtonSolverFactory("penalty", presolve=presolve).solve(m).report
    path = ["order[foundation,walls]", "order[walls,roof]", "order[roof,painting]"]
    assert report.status == "infeasible"
    assert report.certificate.rows == pytest.approx(dict.fromkeys(path, 1) | {"deadline[painting]": -1})
    assert report.certificate.bounds == pytest.approx({"start[foundation]": 1})
    assert report.violation == pytest.approx(2 / 4)  # the four rows share the two missing days
    assert "garden" not in report.message and "wiring" not in report.message


@pytest.mark.parametrize(
    ("example", "printed"),
    [
        (transport, "153.675"),
        (production_plan, "glazing 0.750"),
        (infeasible_schedule, "two more days: Optimal"),
        (analysts_day, "`machine[press,1]`"),
    ],
)
def test_the_example_runs(example, printed, capsys):
    example.main()
    assert printed in capsys.readouterr().out


def test_the_fit_runs(monkeypatch, capsys):
    fewer = chebyshev_fit.build(points=601)
    monkeypatch.setattr(chebyshev_fit, "build", lambda: fewer)
    chebyshev_fit.main()
    assert "-0.562500" in capsys.readouterr().out
